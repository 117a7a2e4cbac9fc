import type { Socket } from 'node:net';
import { Writable } from 'node:stream';
import { Client, FTPError, type FTPContext, type FTPResponse } from 'basic-ftp';
import { decodeText } from '../code-pages.js';
import type { Range } from '../content.js';
import { withRemedy } from '../faults.js';
import type { Taker } from '../http/body.js';
import { hostOf, loginOf, unescapeToBytes } from '../http/urls.js';
import { proxyFor } from '../proxy/settings.js';
import { reach, silence, SILENCE_MS } from '../reach.js';
import { Later, Unfit } from '../source-errors.js';
import { Missing, type Transfer, type Transport, type Wish } from './transport.js';

const NOT_IMPLEMENTED = [500, 501, 502, 504];

const isNotImplemented = (error: unknown): boolean => error instanceof FTPError && NOT_IMPLEMENTED.includes(error.code);

/** The control connection is read and written as Latin-1, which lets names in any code page through as they are. */
const onWire = (escaped: string): string => unescapeToBytes(escaped).toString('latin1');

function explained(error: unknown): Error {
  if (error instanceof Error && error.message.startsWith('Timeout')) return silence(SILENCE_MS.reading);
  if (!(error instanceof FTPError)) return error as Error;
  const { code } = error;
  const message = decodeText(Buffer.from(error.message, 'latin1'));
  // Some servers refuse a login, rather than the connection, when they are full.
  const full = code === 530 && /too many|maximum|try again/i.test(message);
  if (code === 421 || code === 450 || full) return new Later(`busy (${code})`);
  if (code === 530)
    return withRemedy(new Unfit(`answered ${message}`), 'give a login that it takes, as ftp://USER:PASSWORD@HOST/...');
  if (code === 550) return new Missing(`answered ${message}`);
  return code >= 500 ? new Unfit(`answered ${message}`) : error;
}

/** FTP can only say where to start. A transfer that ends early takes the control connection with it. */
export class FtpTransport implements Transport {
  private client: Client | undefined;
  private dialling = new AbortController();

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
    this.dialling.abort(new Error('stopped'));
    this.dialling = new AbortController();
    this.client?.close();
  }

  private async logIn(url: URL): Promise<Client> {
    this.signal.throwIfAborted();
    const login = loginOf(url);
    const [user, password] = login ? [onWire(url.username), onWire(url.password)] : ['anonymous', 'osqh@'];
    if (/[\r\n\0]/.test(user + password)) throw new Unfit('cannot be sent a login with a line break');
    const [server, proxy, { signal }] = [hostOf(url, 21), proxyFor(url), this.dialling];
    const control = await reach(server, { proxy }, signal);
    const client = (this.client = new Client(SILENCE_MS.reading));
    // Behind NAT a server does not know its own address, so data comes from where the control connection leads.
    const host = proxy ? server.host : (control.remoteAddress ?? server.host);
    client.prepareTransfer = passiveMode((port) => reach({ host, port }, { proxy }, signal));
    client.ftp.encoding = 'latin1';
    client.ftp.socket = control;
    control.resume();
    try {
      signal.throwIfAborted();
      await greeting(client.ftp);
      await client.sendIgnoringError('OPTS UTF8 ON');
      await client.login(user, password);
      await client.useDefaultSettings();
      return client;
    } catch (error) {
      client.close();
      // Some servers repeat a command that they do not understand.
      if (error instanceof FTPError && login && password) error.message = error.message.replaceAll(password, '***');
      throw error;
    }
  }
}

function greeting(ftp: FTPContext): Promise<unknown> {
  return ftp.handle(undefined, (response, task) => {
    if (response instanceof Error) task.reject(response);
    else if (response.code >= 200) task.resolve(response);
  });
}

/** EPSV, or PASV once that has failed. Only the port in a reply counts, so no server can point us at another host. */
function passiveMode(call: (port: number) => Promise<Socket>): (ftp: FTPContext) => Promise<FTPResponse> {
  let extended = true;
  const open = async (ftp: FTPContext): Promise<FTPResponse> => {
    const response = await ftp.request(extended ? 'EPSV' : 'PASV');
    const pattern = extended ? /()[|!]{3}(\d{1,5})[|!]/ : /(?:\d{1,3}, ?){4}(\d{1,3}), ?(\d{1,3})/;
    const [, high, low] = pattern.exec(response.message) ?? [];
    const port = Number(high) * 256 + Number(low);
    if (!(port > 0 && port <= 0xffff)) throw new Unfit(`named no port for the data: ${response.message}`);
    ftp.dataSocket = await call(port);
    if (ftp.closed) ftp.dataSocket = undefined;
    return response;
  };
  return async (ftp) => {
    const response = extended && (await open(ftp).catch(() => undefined));
    extended = Boolean(response);
    return response || open(ftp);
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
