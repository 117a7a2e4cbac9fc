import type { ServerResponse } from 'node:http';
import type { Clock } from '../../base/clock.js';
import { KeyedRates } from '../../base/keyed-rates.js';
import { emptyTally } from '../../base/tally.js';
import { encodeThex, THEX_CONTENT_TYPE } from '../../tiger/thex.js';
import { subscriberOf } from '../../wire/address.js';
import type { Library } from '../library/library.js';
import type { SharedFile } from '../library/shared-file.js';
import type { ClientConnection } from './client-connection.js';
import { urnHeader } from './replies.js';
import type { Transfers } from './transfers.js';

export const MAX_TREES_AT_ONCE = 32;
export const MAX_TREES_PER_ADDRESS = 4;
/** For each address: a rate a second, then a burst. */
export const TREE_RATE = [2, 20] as const;
const ADDRESSES_REMEMBERED = 1000;
const RETRY_SECONDS = 10;

/** Answers `/uri-res/N2X` with a file's Tiger tree, in THEX. A tree is small, so it needs no upload slot. */
export class TreeServer {
  readonly requests = emptyTally(['served', 'aborted', 'limited', 'hashing']);
  private readonly rates: KeyedRates;
  /** The address of each reply under way. */
  private readonly running: string[] = [];

  constructor(
    private readonly library: Library,
    private readonly transfers: Transfers,
    clock: Clock,
  ) {
    this.rates = new KeyedRates(clock, TREE_RATE, ADDRESSES_REMEMBERED);
  }

  async answer(file: SharedFile, connection: ClientConnection, response: ServerResponse): Promise<void> {
    const { running } = this;
    const address = subscriberOf(connection.ip);
    const isFull =
      running.length >= MAX_TREES_AT_ONCE ||
      running.filter((other) => other === address).length >= MAX_TREES_PER_ADDRESS;
    if (isFull || !this.rates.take(address)) {
      this.requests.limited++;
      return connection.putOff(response, 'Too Many Tree Requests', { 'Retry-After': RETRY_SECONDS });
    }
    running.push(address);
    try {
      this.requests[await this.send(file, connection, response)]++;
    } finally {
      running.splice(running.indexOf(address), 1);
    }
  }

  private async send(
    file: SharedFile,
    connection: ClientConnection,
    response: ServerResponse,
  ): Promise<keyof typeof this.requests> {
    const tree = await this.library.treeOf(file);
    if (!tree) {
      connection.putOff(response, 'Hashing', { 'Retry-After': RETRY_SECONDS });
      return 'hashing';
    }
    const body = encodeThex(tree);
    response.writeHead(200, { 'Content-Type': THEX_CONTENT_TYPE, 'Content-Length': body.length, ...urnHeader(file) });
    if (response.req.method === 'GET' && !(await this.transfers.sendOther([body], response))) {
      connection.close();
      return 'aborted';
    }
    response.end();
    return 'served';
  }
}
