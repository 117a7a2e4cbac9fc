import { Writable } from 'node:stream';
import { Client, enterPassiveModeIPv6, FTPError, type FTPContext, type FTPResponse } from 'basic-ftp';
import { connectForPassiveTransfer, parsePasvResponse } from 'basic-ftp/dist/transfer.js';
import { decodeText } from '../code-pages.js';
import type { Range } from '../content.js';
import type { Taker } from '../http/body.js';
import { SILENCE_MS } from '../http/inflow.js';
import { hostOf, unescapeToBytes } from '../http/urls.js';
import { Later, Unfit } from '../source-errors.js';
import { Missing, type Transfer, type Transport, type Wish } from './transport.js';

const NOT_IMPLEMENTED = [500, 501, 502, 504];

const isNotImplemented = (error: unknown): boolean => error instanceof FTPError && NOT_IMPLEMENTED.includes(error.code);

/** The control connection is read and written as Latin-1, which lets names in any code page through as they are. */
const onWire = (escaped: string): string => unescapeToBytes(escaped).toString('latin1');

function explained(error: unknown): Error {
  if (!(error instanceof FTPError)) return error as Error;
  const { code } = error;
  const message = decodeText(Buffer.from(error.message, 'latin1'));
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

  async fetch(url: URL, { range: { start }, unhashed }: Wish): Promise<Transfer> {
    // The path of an FTP URL starts at the folder that the login leads to.
    const path = onWire(url.pathname.slice(1).replace(/;type=i$/i, ''));
    if (/[\r\n\0]/.test(path)) throw new Missing('cannot be asked for a name with a line break');
    try {
      const client = this.client && !this.client.closed ? this.client : await this.logIn(url);
      const length = await client.size(path).catch((error: unknown) => {
        // Some servers forbid SIZE, and still send the file. With no other source, that is worth a try.
        if (!isNotImplemented(error) && !(unhashed && error instanceof FTPError && error.code === 550)) throw error;
        return undefined;
      });
      const modified = unhashed && (await lastChangeOf(client, path));
      const from = start > 0 && (await client.sendIgnoringError('REST 0')).code === 350 ? start : 0;
      const read = async (take: Taker): Promise<void> => {
        await retrieve(client, path, { start: from, end: length ?? Infinity }, take);
        // A server that has hung up by now has at least said that the transfer was whole.
        const after = modified && (await lastChangeOf(client, path).catch(() => undefined));
        if (after && after !== modified) throw new Error('changed the file while it sent it');
      };
      return { start: from, end: length, facts: { length, modified }, endsUnmarked: false, read };
    } catch (error) {
      throw explained(error);
    }
  }

  close(): void {
    this.client?.close();
  }

  private async logIn(url: URL): Promise<Client> {
    this.signal.throwIfAborted();
    const client = (this.client = new Client(SILENCE_MS.reading));
    client.prepareTransfer = passiveMode();
    client.ftp.encoding = 'latin1';
    const login = { user: onWire(url.username) || 'anonymous', password: onWire(url.password) || 'osqh@' };
    await client.access({ ...hostOf(url, 21), ...login }).catch((error: unknown) => {
      client.close();
      throw error;
    });
    return client;
  }
}

/**
 * EPSV, or PASV once that has failed. Behind NAT a server does not know its own address, so the one in its reply to PASV
 * is ignored. That also keeps it from pointing us at another host.
 */
function passiveMode(): (ftp: FTPContext) => Promise<FTPResponse> {
  let extended = true;
  return async (ftp) => {
    const response = extended && (await enterPassiveModeIPv6(ftp).catch(() => undefined));
    if (response) return response;
    extended = false;
    const plain = await ftp.request('PASV');
    await connectForPassiveTransfer(ftp.socket.remoteAddress ?? '', parsePasvResponse(plain.message).port, ftp);
    return plain;
  };
}

/** The time of the last change, if the server gives it. */
async function lastChangeOf(client: Client, path: string): Promise<string | undefined> {
  try {
    return (await client.lastMod(path)).toUTCString();
  } catch (error) {
    if (error instanceof FTPError && error.code !== 421) return undefined;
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
