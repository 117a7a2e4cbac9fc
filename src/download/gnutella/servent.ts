import { formatHostPort } from '../../wire/address.js';
import { formatPushUrl, parsePushUrl } from '../../wire/magnet.js';
import { hostOf } from '../http/urls.js';
import type { Job, Source } from '../source.js';
import type { Route } from './line.js';
import type { Switchboard } from './switchboard.js';
import { Visit } from './visit.js';

const SERVENT_PATH = /^\/(uri-res\/N2R\?|get\/\d+\/)/i;

/** Whether a URL has a path that only a servent would serve. */
export const hasServentPath = (url: URL): boolean => SERVENT_PATH.test(url.pathname + url.search);

/** A Gnutella servent that has the file, or a part of it. */
export class Servent implements Source {
  readonly kind = 'servent';
  readonly name: string;
  /** Enough to make this source again after a restart. */
  readonly url: string;
  bytes = 0;
  waiting: string | undefined;

  constructor(
    readonly switchboard: Switchboard,
    readonly route: Route,
    readonly path: string,
  ) {
    const place = 'guid' in route ? `push://${route.guid}` : formatHostPort(route);
    this.url = 'guid' in route ? formatPushUrl(route, path) : `http://${place}${path}`;
    // One servent is one source, whichever of its paths names the file.
    this.name = 'guid' in route || SERVENT_PATH.test(path) ? place : this.url;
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
    return new Servent(this.switchboard, route, path);
  }

  run(job: Job, signal: AbortSignal): Promise<void> {
    return new Visit(this, job, signal).run();
  }
}
