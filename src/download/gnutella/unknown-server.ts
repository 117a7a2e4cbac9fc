import { formatQueueRequest } from '../../wire/queue-headers.js';
import { sha1Of } from '../http/fields.js';
import type { HttpOptions } from '../mirror/http.js';
import type { Layout } from '../mirror/layouts.js';
import { Mirror } from '../mirror/mirror.js';
import type { Job, SourceKind } from '../source.js';
import type { Servent } from './servent.js';
import { isFromServent, looksLikeServent } from './signs.js';

/**
 * Whatever is behind an `http:` URL. It is treated as a web server, and offers to queue. If a servent answers, `servent`
 * takes over the reply and the connection, so that no request is wasted.
 */
export class UnknownServer extends Mirror {
  private isWebServer = false;

  constructor(
    private readonly servent: Servent,
    url: string,
    layouts: readonly Layout[],
    fileName: string,
  ) {
    super(url, layouts, fileName);
  }

  override get kind(): SourceKind {
    return this.seemsServent ? 'servent' : 'mirror';
  }

  override get name(): string {
    return this.seemsServent ? this.servent.name : super.name;
  }

  override get key(): string {
    return this.servent.key;
  }

  get host(): string | undefined {
    return this.seemsServent ? this.servent.host : undefined;
  }

  private get seemsServent(): boolean {
    return !this.isWebServer && looksLikeServent(this.servent.path);
  }

  protected override httpOptions(job: Job): HttpOptions {
    return {
      // Servents call back only the address that a request came from, so it must be the one that we listen on.
      from: job.boundIp,
      greeting: (localIp) => (this.isWebServer ? {} : formatQueueRequest({ node: job.addressFrom(localIp) })),
      divert: ({ connection, reply, url }, asked) => {
        const { status, headers } = reply;
        if (!isFromServent(headers)) {
          this.isWebServer ||= status < 300;
          return undefined;
        }
        // With no hash, the web's rules are the more careful ones.
        const isUnhashedData = status < 300 && !(job.sha1 ?? sha1Of(headers));
        if (isUnhashedData || url.pathname + url.search !== this.servent.path) return undefined;
        return this.servent.takeOver({ connection, reply, asked });
      },
    };
  }
}
