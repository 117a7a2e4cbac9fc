import { unescape } from 'node:querystring';
import { Writable } from 'node:stream';
import { Client, FTPError } from 'basic-ftp';
import type { Range } from '../content.js';
import type { Taker } from '../http/connection.js';
import { SILENCE_MS } from '../http/inflow.js';
import { hostOf } from '../http/urls.js';
import { Later, Unfit } from '../source-errors.js';
import { Missing, type Transfer, type Transport } from './transport.js';

const NOT_IMPLEMENTED = [500, 501, 502, 504];

const isNotImplemented = (error: unknown): boolean => error instanceof FTPError && NOT_IMPLEMENTED.includes(error.code);

function explained(error: unknown): Error {
  if (!(error instanceof FTPError)) return error as Error;
  const { code, message } = error;
  // Some servers refuse a login, rather than the connection, when they are full.
  const full = code === 530 && /too many|maximum|try again/i.test(message);
  if (code === 421 || code === 450 || full) return new Later(`busy (${code})`);
  if (code === 550) return new Missing(`answered ${message}`);
  return code >= 500 ? new Unfit(`answered ${message}`) : error;
}

/** FTP can only say where to start. A transfer that ends early takes the control connection with it. */
export class FtpTransport implements Transport {
  private client: Client | undefined;

  /** Once `signal` has aborted it dials no more. */
  constructor(private readonly signal: AbortSignal) {}

  async fetch(url: URL, { start }: Range, names: readonly string[]): Promise<Transfer> {
    // The path of an FTP URL starts at the folder that the login leads to.
    const path = unescape(url.pathname.slice(1));
    if (/[\r\n\0]/.test(path)) throw new Missing('cannot be asked for a name with a line break');
    try {
      const client = this.client && !this.client.closed ? this.client : await this.logIn(url);
      const length = await client.size(path).catch((error: unknown) => {
        if (!isNotImplemented(error)) throw error;
        return undefined;
      });
      // Only a torrent has folders, and its hashes make the question needless.
      const version = names.length === 1 ? await versionOf(client, path) : undefined;
      const from = start > 0 && (await client.sendIgnoringError('REST 0')).code === 350 ? start : 0;
      const read = (take: Taker): Promise<void> =>
        retrieve(client, path, { start: from, end: length ?? Infinity }, take);
      return { start: from, facts: { length, version }, read };
    } catch (error) {
      throw explained(error);
    }
  }

  close(): void {
    this.client?.close();
  }

  private async logIn(url: URL): Promise<Client> {
    this.signal.throwIfAborted();
    const client = (this.client = new Client(SILENCE_MS.reading, { allowSeparateTransferHost: false }));
    const login = { user: unescape(url.username) || 'anonymous', password: unescape(url.password) || 'osqh@' };
    await client.access({ ...hostOf(url, 21), ...login }).catch((error: unknown) => {
      client.close();
      throw error;
    });
    return client;
  }
}

/** The time of the last change, if the server gives it. */
async function versionOf(client: Client, path: string): Promise<string | undefined> {
  try {
    return (await client.lastMod(path)).toUTCString();
  } catch (error) {
    if (error instanceof FTPError && error.code >= 500) return undefined;
    throw error;
  }
}

function retrieve(client: Client, path: string, { start, end }: Range, take: Taker): Promise<void> {
  let position = start;
  return new Promise<void>((resolve, reject) => {
    const destination = new Writable({
      write(chunk: Buffer, _encoding, done) {
        position += chunk.length;
        try {
          // A file that is all here is left to end by itself, which keeps the login.
          if (take(chunk) || position === end) return done();
          resolve();
        } catch (error) {
          reject(explained(error));
        }
        client.close();
      },
    });
    client.downloadTo(destination, path, start).then(
      () => resolve(),
      (error: unknown) => reject(explained(error)),
    );
  });
}
