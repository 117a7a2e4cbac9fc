import { formatEndpoint, formatHostPort } from '../../wire/address.js';
import { formatPushUrl, parsePushUrl } from '../../wire/magnet.js';
import { hostOf } from '../http/urls.js';
import type { Job, Source } from '../source.js';
import type { Route } from './line.js';
import { MAX_PROXIES } from './mesh.js';
import type { Switchboard } from './switchboard.js';
import { looksLikeServent } from './signs.js';
import { Visit, type FirstReply } from './visit.js';

const MAX_PROXIES_HEARD = 4 * MAX_PROXIES;

/** A Gnutella servent that has the file, or a part of it. */
export class Servent implements Source {
  readonly kind = 'servent';
  readonly name: string;
  readonly key: string;
  readonly host: string;
  /** Enough to make this source again after a restart. */
  readonly url: string;
  isHearsay = false;
  bytes = 0;
  treePath: string | undefined;
  hasAnswered = false;
  waiting: string | undefined;
  private firstReply: FirstReply | undefined;
  /** Every push proxy that has been tried, or is still to be. */
  private readonly proxiesHeard: Set<string>;

  constructor(
    readonly switchboard: Switchboard,
    readonly route: Route,
    readonly path: string,
  ) {
    this.host = 'guid' in route ? `push://${route.guid}` : formatHostPort(route);
    this.url = 'guid' in route ? formatPushUrl(route, path) : `http://${this.host}${path}`;
    this.key = this.host + path;
    this.proxiesHeard = new Set('guid' in route ? route.proxies.map(formatEndpoint) : []);
    this.name = 'guid' in route || looksLikeServent(path) ? this.host : this.url;
  }

  /** Takes an `http:` or a `push:` URL. */
  static at(switchboard: Switchboard, text: string): Servent | undefined {
    const push = parsePushUrl(text);
    const url = URL.parse(push ? `http://servent${push.path}` : text);
    if (url?.protocol !== 'http:' || url.username) return undefined;
    const route = push ?? hostOf(url, 80);
    return new Servent(switchboard, route, url.pathname + url.search);
  }

  sibling(route: Route, path: string): Servent {
    return Object.assign(new Servent(this.switchboard, route, path), { isHearsay: true });
  }

  /** The next visit begins with a reply that has come already. */
  takeOver(firstReply: FirstReply): this {
    this.firstReply = firstReply;
    return this;
  }

  learnFrom(same: Source, fresh: boolean): boolean {
    const { route, proxiesHeard } = this;
    if (!('guid' in route && same instanceof Servent && 'guid' in same.route)) return false;
    if (fresh) {
      route.proxies = same.route.proxies;
      return true;
    }
    // Servents repeat dead proxies in every reply, so each is taken only once.
    const unheard = same.route.proxies.filter((proxy) => !proxiesHeard.has(formatEndpoint(proxy)));
    const news = unheard.slice(0, Math.max(0, MAX_PROXIES_HEARD - proxiesHeard.size));
    for (const proxy of news) proxiesHeard.add(formatEndpoint(proxy));
    route.proxies = [...route.proxies, ...news];
    return news.length > 0;
  }

  run(job: Job, signal: AbortSignal): Promise<void> {
    const { firstReply } = this;
    this.firstReply = undefined;
    return new Visit(this, job, signal).run(firstReply);
  }
}
