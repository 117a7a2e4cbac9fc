import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Clock } from '../../base/clock.js';
import type { Log } from '../../base/log.js';
import type { Problems } from '../../base/problems.js';
import type { Random } from '../../base/random.js';
import type { AddressPolicy } from '../../routing/hosts/address-policy.js';
import type { LocalFile } from '../../routing/queries/local-content.js';
import type { Settings } from '../../settings/declarations.js';
import type { Endpoint } from '../../wire/address.js';

/** Answers a request on the Gnutella port, or returns false to leave it to the next handler. */
export type HttpHandler = (request: IncomingMessage, response: ServerResponse) => boolean;

/** What the node lends to a service that shares its port. */
export interface ServentHost {
  readonly settings: Readonly<Settings>;
  /** Undefined when nothing is to be kept on disk. */
  readonly dataDir: string | undefined;
  readonly guid: Buffer;
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Log;
  readonly problems: Problems;
  readonly policy: Pick<AddressPolicy, 'objection'>;
  /** Where the host at `remoteIp` can reach this node. */
  addressFor(remoteIp: string): Endpoint;
  /** The hits that the host at `remoteIp` would get if one search of its matched all these files. */
  hitsFor(files: readonly LocalFile[], remoteIp: string, userAgent?: string): Buffer[];
  /** Rejects when the address is blocked or does not answer in time. */
  dial(target: Endpoint): Promise<Socket>;
  /** Serves HTTP requests that arrive on a socket which we dialled. */
  serveHttp(socket: Socket): void;
}
