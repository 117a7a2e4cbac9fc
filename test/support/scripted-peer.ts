// A neighbour that does what a test tells it. Its handshake, framing and deflate are its own, not the node's.
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, isIPv6, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { constants, createDeflate, createInflate, type Deflate } from 'node:zlib';
import type { Endpoint } from '../../src/wire/address.js';
import { parseBye } from '../../src/wire/bye.js';
import { indexKeys, qrpHash } from '../../src/wire/keywords.js';
import { kindOf, markGuid, muidOf, ttlOf } from '../../src/wire/message.js';
import { encodePing, encodePong } from '../../src/wire/ping-pong.js';
import { encodeQrpUpdate, QrpTable } from '../../src/wire/qrp.js';
import { Inbox } from './inbox.js';
import { until } from './wait.js';

export const newMuid = () => markGuid(randomBytes(16));

export const OK = 'GNUTELLA/0.6 200 OK';
export const CONNECT = 'GNUTELLA CONNECT/0.6';

export type Headers = Record<string, string | undefined>;

export function headerBlock(firstLine: string, headers: Headers = {}) {
  const lines = Object.entries(headers).flatMap(([name, value]) => (value === undefined ? [] : `${name}: ${value}`));
  return [firstLine, ...lines, '', ''].join('\r\n');
}

export interface ScriptedOptions {
  role?: 'ultrapeer' | 'leaf';
  /** Added to the usual ones. `undefined` removes one. */
  headers?: Headers;
  /** Both ways, or only what this peer sends, or only what it receives. */
  deflate?: boolean | 'send' | 'receive';
  tls?: 'direct' | 'upgrade';
  /** Keep no message, for long runs. `onMessage` still sees each. */
  forget?: boolean;
  localAddress?: string;
}

export class ScriptedPeer extends Inbox {
  readonly guid = newMuid();
  onMessage: (message: Buffer) => void = () => undefined;
  answersPings = true;
  closed = false;
  /** The other side's first block of the handshake. */
  reply = '';
  /** Its latest block: the first line, and the headers by their names in lower case. */
  firstLine = '';
  headers: Headers = {};
  socket!: Socket;

  private deflater: Deflate | undefined;
  private forgets = false;
  private readonly awaitedPongs = new Set<string>();

  constructor(socket: Socket) {
    super();
    this.use(socket.setNoDelay(true));
  }

  /** Only the TCP connection. */
  static async open({ ip, port }: Endpoint, localAddress?: string) {
    const peer = new ScriptedPeer(connect({ host: ip, port, localAddress }));
    await once(peer.socket, 'connect');
    return peer;
  }

  /** Rejects, with the node's status line as the message, unless that is a 200. */
  static async connect(target: Endpoint, options: ScriptedOptions = {}) {
    return (await ScriptedPeer.open(target, options.localAddress)).offer(options);
  }

  /** Answers a connection that the node dialled. */
  static async accept(socket: Socket, options: ScriptedOptions = {}) {
    const peer = new ScriptedPeer(socket);
    await peer.answer(options);
    return peer;
  }

  async offer(options: ScriptedOptions = {}) {
    if (options.tls === 'direct') await this.startTls();
    const Upgrade = options.tls === 'upgrade' ? 'TLS/1.0' : undefined;
    this.socket.write(headerBlock(CONNECT, { Upgrade, ...ownHeaders(options) }));
    await this.readAcceptance();
    const encoding = this.encodingFor(options);
    const Connection = Upgrade && this.headers.connection;
    this.socket.write(headerBlock(OK, { 'Content-Encoding': encoding, Connection }));
    if (Connection) await this.startTls();
    return this.startMessages(encoding !== undefined, options.forget);
  }

  /** The handshake of the side that was called. Gives the caller's first headers. */
  async answer(options: ScriptedOptions = {}) {
    const request = await this.readBlock();
    const encoding = this.encodingFor(options);
    this.socket.write(headerBlock(OK, { 'Content-Encoding': encoding, ...ownHeaders(options) }));
    await this.readAcceptance();
    this.startMessages(encoding !== undefined, options.forget);
    return request;
  }

  async startTls() {
    this.use(connectTls({ socket: this.socket, rejectUnauthorized: false }));
    // A socket that is destroyed meanwhile gives neither this event nor an error.
    const closed = new AbortController();
    this.socket.once('close', () => closed.abort());
    await once(this.socket, 'secureConnect', { signal: closed.signal });
  }

  /** Reads a first line and headers, and leaves what follows them in the socket. */
  async readBlock() {
    let bytes = Buffer.alloc(0);
    while (!bytes.includes('\r\n\r\n')) {
      const chunk = this.socket.read();
      if (chunk) bytes = Buffer.concat([bytes, chunk]);
      else if (this.closed) throw new Error(`closed after "${bytes}"`);
      else await this.next('readable');
    }
    const end = bytes.indexOf('\r\n\r\n');
    this.socket.unshift(bytes.subarray(end + 4));
    const [firstLine, ...lines] = bytes.toString('utf8', 0, end).split('\r\n');
    this.firstLine = firstLine!;
    this.reply ||= bytes.toString('latin1', 0, end + 4);
    const fields = lines.map((line) => /^(.*?): (.*)$/.exec(line)!);
    return (this.headers = Object.fromEntries(fields.map(([, name, value]) => [name!.toLowerCase(), value])));
  }

  startMessages(deflate = false, forget = false) {
    this.forgets = forget;
    if (deflate) {
      this.deflater = createDeflate({ flush: constants.Z_SYNC_FLUSH, memLevel: 4, windowBits: 12 });
      this.deflater.on('error', () => undefined).pipe(this.socket);
    }
    const inflater =
      this.headers['content-encoding'] === 'deflate' && createInflate({ finishFlush: constants.Z_SYNC_FLUSH });
    let unread = Buffer.alloc(0);
    (inflater ? this.socket.pipe(inflater).on('error', () => this.close()) : this.socket.resume()).on(
      'data',
      (chunk: Buffer) => {
        unread = Buffer.concat([unread, chunk]);
        for (let end; unread.length >= 23 && unread.length >= (end = 23 + unread.readUInt32LE(19));) {
          this.handle(unread.subarray(0, end));
          unread = unread.subarray(end);
        }
      },
    );
    return this;
  }

  send(...messages: Buffer[]) {
    (this.deflater ?? this.socket).write(Buffer.concat(messages));
  }

  /** Sends a QRP table that matches these file names. */
  share(...names: string[]) {
    const table = new QrpTable(16);
    for (const key of names.flatMap(indexKeys)) table.set(table.slotOf(qrpHash(key)));
    this.send(...encodeQrpUpdate(table, undefined, newMuid));
  }

  /** Waits until the node has handled all that was sent so far, by a ping. It allows 20 at once, then 2 a second. */
  async sync() {
    const muid = newMuid();
    this.awaitedPongs.add(muid.toString('hex'));
    this.send(encodePing({ muid }));
    await until(() => !this.awaitedPongs.has(muid.toString('hex')), 'a pong');
  }

  async bye() {
    return parseBye(await this.take('bye'));
  }

  /** Reads on, since a socket that is not read never learns of its end. */
  async untilClosed() {
    this.socket.resume();
    await until(() => this.closed, 'the connection to close');
  }

  /** Waits for an event of the socket, or for its close. */
  next(event: string) {
    const { socket } = this;
    return new Promise<void>((resolve) => {
      const done = () => (socket.off(event, done).off('close', done), resolve());
      if (socket.destroyed) setImmediate(resolve);
      else socket.on(event, done).on('close', done);
    });
  }

  close() {
    this.socket.destroy();
    this.deflater?.destroy();
  }

  private handle(message: Buffer) {
    if (!this.forgets) this.received.push(message);
    if (kindOf(message) === 'pong') this.awaitedPongs.delete(muidOf(message).toString('hex'));
    if (kindOf(message) === 'ping' && this.answersPings && ttlOf(message) === 1 && this.socket.writable) {
      const host = { ip: this.socket.localAddress ?? '127.0.0.1', port: this.socket.localPort ?? 1 };
      this.send(encodePong({ muid: muidOf(message) }, { host, ultrapeer: false, files: 1, kibibytes: 1000 }));
    }
    this.onMessage(message);
  }

  private use(socket: Socket) {
    this.socket = socket.on('error', () => undefined).on('close', () => (this.closed = true));
  }

  private async readAcceptance() {
    await this.readBlock();
    if (this.firstLine.startsWith('GNUTELLA/0.6 200')) return;
    this.close();
    throw new Error(this.firstLine);
  }

  private encodingFor({ deflate }: ScriptedOptions) {
    return (deflate === true || deflate === 'send') && this.headers['accept-encoding'] === 'deflate'
      ? 'deflate'
      : undefined;
  }
}

function ownHeaders({ role = 'ultrapeer', deflate, headers }: ScriptedOptions): Headers {
  return {
    'User-Agent': 'scripted/1.0',
    'X-Ultrapeer': role === 'ultrapeer' ? 'True' : 'False',
    'X-Query-Routing': '0.1',
    'Vendor-Message': '0.2',
    'Pong-Caching': '0.1',
    'Bye-Packet': '0.1',
    GGEP: '0.5',
    ...(role === 'ultrapeer' && { 'X-Degree': '32', 'X-Dynamic-Querying': '0.1', 'X-Max-TTL': '4' }),
    'Accept-Encoding': deflate === true || deflate === 'receive' ? 'deflate' : undefined,
    ...headers,
  };
}

/** A UDP socket that keeps what it receives. */
export async function scriptedUdp(ip = '127.0.0.1', port = 0) {
  const socket = createSocket(isIPv6(ip) ? 'udp6' : 'udp4');
  const received: { datagram: Buffer; from: Endpoint }[] = [];
  const inbox = new Inbox();
  socket.on('message', (datagram, from) => {
    received.push({ datagram, from: { ip: from.address, port: from.port } });
    inbox.received.push(datagram);
  });
  await once(socket.bind(port, ip), 'listening');
  return {
    socket,
    received,
    address: { ip, port: socket.address().port },
    take: inbox.take.bind(inbox),
    send: (datagram: Buffer, to: Endpoint) => socket.send(datagram, to.port, to.ip),
    close: () => void socket.close(),
  };
}
