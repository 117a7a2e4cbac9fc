import { unescape } from 'node:querystring';
import { PassThrough, Writable } from 'node:stream';
import { Client, FTPError } from 'basic-ftp';
import type { Range } from '../content.js';
import { Later, Unfit } from '../source.js';
import { interruptible } from '../waiting.js';
import { Missing, STALL_MS, type Transfer, type Transport } from './transport.js';

const NOT_IMPLEMENTED = [500, 501, 502, 504];

const isNotImplemented = (error: unknown): boolean => error instanceof FTPError && NOT_IMPLEMENTED.includes(error.code);

function explained(error: unknown): unknown {
  if (!(error instanceof FTPError)) return error;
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
  private transferring = false;

  async fetch(url: URL, { start }: Range, _names: readonly string[], signal: AbortSignal): Promise<Transfer> {
    // The path of an FTP URL starts at the folder that the login leads to.
    const path = unescape(url.pathname.slice(1));
    if (/[\r\n\0]/.test(path)) throw new Missing('cannot be asked for a name with a line break');
    const close = (): void => this.close();
    try {
      return await interruptible(signal, close, async () => {
        const client = await this.connected(url);
        const length = await client.size(path).catch((error: unknown) => {
          if (!isNotImplemented(error)) throw error;
          return undefined;
        });
        const from = start > 0 && (await this.canSeek(client)) ? start : 0;
        const body = await this.retrieve(client, path, from);
        return { start: from, end: length, facts: length === undefined ? {} : { length }, body };
      });
    } catch (error) {
      throw explained(error);
    }
  }

  close(): void {
    this.client?.close();
    this.client = undefined;
  }

  private async connected(url: URL): Promise<Client> {
    if (this.client && !this.client.closed && !this.transferring) return this.client;
    this.close();
    const client = (this.client = new Client(STALL_MS, { allowSeparateTransferHost: false }));
    // The flag stays up if the login fails, so that a connection that is not logged in is never used again.
    this.transferring = true;
    await client.access({
      host: url.hostname.replace(/^\[|\]$/g, ''),
      port: Number(url.port || 21),
      user: unescape(url.username) || 'anonymous',
      password: unescape(url.password) || 'osqh@',
    });
    this.transferring = false;
    return client;
  }

  private async canSeek(client: Client): Promise<boolean> {
    return (await client.sendIgnoringError('REST 0')).code === 350;
  }

  /** Resolves with the first bytes, so that a refusal is an error of `fetch`. */
  private retrieve(client: Client, path: string, from: number): Promise<PassThrough> {
    return new Promise((resolve, reject) => {
      const body = new PassThrough().on('error', reject);
      // The library ends its destination even after a failure, which must not look like the end of the file.
      const destination = new Writable({
        write(chunk: Buffer, _encoding, done) {
          resolve(body);
          body.write(chunk, () => done());
        },
      });
      this.transferring = true;
      client.downloadTo(destination, path, from).then(
        () => {
          if (this.client === client) this.transferring = false;
          resolve(body.end());
        },
        (error: Error) => body.destroy(error),
      );
      body.on('close', () => body.readableEnded || client.close());
    });
  }
}
