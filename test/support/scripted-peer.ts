// A neighbour that does what a test tells it. Its handshake, framing and deflate are its own, not the node's.
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, isIPv6, type Socket } from 'node:net';
import { constants, createDeflate, createInflate, type Deflate } from 'node:zlib';
import type { Endpoint } from '../../src/wire/address.js';
import { indexKeys, qrpHash } from '../../src/wire/keywords.js';
import { kindOf, markGuid, type MessageKind, muidOf, ttlOf } from '../../src/wire/message.js';
import { encodePing, encodePong } from '../../src/wire/ping-pong.js';
import { encodeQrpUpdate, QrpTable } from '../../src/wire/qrp.js';
import { until } from './wait.js';

export const newMuid = () => markGuid(randomBytes(16));

export interface ScriptedOptions {
  role?: 'ultrapeer' | 'leaf';
  deflate?: boolean;
  localAddress?: string;
  /** Added to the usual ones. An undefined value leaves one out. */
  headers?: Record<string, string | undefined>;
  /** Keep no message, for long runs. `onMessage` still sees each. */
  forget?: boolean;
}

function usualHeaders({ role = 'ultrapeer', deflate, headers }: ScriptedOptions) {
  const all = {
    'User-Agent': 'scripted/1.0',
    'X-Ultrapeer': role === 'ultrapeer' ? 'True' : 'False',
    'X-Query-Routing': '0.1',
    'Vendor-Message': '0.2',
    'Pong-Caching': '0.1',
    'Bye-Packet': '0.1',
    GGEP: '0.5',
    'Accept-Encoding': deflate ? 'deflate' : undefined,
    ...(role === 'ultrapeer' && { 'X-Degree': '32', 'X-Dynamic-Querying': '0.1', 'X-Max-TTL': '4' }),
    ...headers,
  };
  return Object.entries(all)
    .flatMap(([name, value]) => (value === undefined ? [] : `${name}: ${value}\r\n`))
    .join('');
}

export class ScriptedPeer {
  readonly guid = newMuid();
  readonly received: Buffer[] = [];
  onMessage: (message: Buffer) => void = () => undefined;
  answersPings = true;
  closed = false;
  /** The node's side of the handshake. */
  reply = '';

  private deflater: Deflate | undefined;
  private unread = Buffer.alloc(0);
  private readonly awaitedPongs = new Set<string>();

  private constructor(
    readonly socket: Socket,
    private readonly options: ScriptedOptions,
  ) {
    socket
      .setNoDelay(true)
      .on('error', () => undefined)
      .on('close', () => (this.closed = true));
  }

  /** Rejects, with the node's reply as the message, unless that is a 200. */
  static async connect({ ip, port }: Endpoint, options: ScriptedOptions = {}) {
    const peer = new ScriptedPeer(connect({ host: ip, port, localAddress: options.localAddress }), options);
    peer.socket.write(`GNUTELLA CONNECT/0.6\r\n${usualHeaders(options)}\r\n`);
    peer.reply = await peer.readBlock();
    if (!peer.reply.startsWith('GNUTELLA/0.6 200')) {
      peer.close();
      throw new Error(peer.reply);
    }
    peer.socket.write(`GNUTELLA/0.6 200 OK\r\n${peer.chooseEncoding()}\r\n`);
    return peer.start(peer.reply);
  }

  /** Answers a connection that the node dialled. */
  static async accept(socket: Socket, options: ScriptedOptions = {}) {
    const peer = new ScriptedPeer(socket, options);
    peer.reply = await peer.readBlock();
    socket.write(`GNUTELLA/0.6 200 OK\r\n${usualHeaders(options)}${peer.chooseEncoding()}\r\n`);
    return peer.start(await peer.readBlock());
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

  all(kind: MessageKind, muid?: Buffer) {
    return this.received.filter((message) => kindOf(message) === kind && (!muid || muidOf(message).equals(muid)));
  }

  /** The first such message, once it is here. */
  first(kind: MessageKind, muid?: Buffer) {
    return until(() => this.all(kind, muid)[0], `a ${kind}`);
  }

  close() {
    this.socket.destroy();
    this.deflater?.destroy();
  }

  private chooseEncoding() {
    if (!this.options.deflate || !/^accept-encoding:.*deflate/im.test(this.reply)) return '';
    this.deflater = createDeflate({ flush: constants.Z_SYNC_FLUSH, memLevel: 4, windowBits: 12 }).on(
      'error',
      () => undefined,
    );
    this.deflater.pipe(this.socket);
    return 'Content-Encoding: deflate\r\n';
  }

  private async readBlock() {
    let text = '';
    await until(() => {
      for (let byte; !text.endsWith('\r\n\r\n') && (byte = this.socket.read(1));) text += byte.toString('latin1');
      if (this.closed && !text.endsWith('\r\n\r\n')) throw new Error(`closed during the handshake: ${text}`);
      return text.endsWith('\r\n\r\n');
    }, 'a handshake step');
    return text;
  }

  private start(theirHeaders: string) {
    const deflated = /^content-encoding:.*deflate/im.test(theirHeaders);
    const input = deflated ? this.socket.pipe(createInflate({ finishFlush: constants.Z_SYNC_FLUSH })) : this.socket;
    input.on('error', () => this.close()).on('data', (chunk: Buffer) => this.read(chunk));
    return this;
  }

  private read(chunk: Buffer) {
    this.unread = Buffer.concat([this.unread, chunk]);
    while (this.unread.length >= 23 && this.unread.length >= 23 + this.unread.readUInt32LE(19)) {
      const message = this.unread.subarray(0, 23 + this.unread.readUInt32LE(19));
      this.unread = this.unread.subarray(message.length);
      if (!this.options.forget) this.received.push(message);
      if (kindOf(message) === 'pong') this.awaitedPongs.delete(muidOf(message).toString('hex'));
      if (kindOf(message) === 'ping' && this.answersPings && ttlOf(message) === 1) this.pong(message);
      this.onMessage(message);
    }
  }

  private pong(ping: Buffer) {
    const host = { ip: this.socket.localAddress ?? '127.0.0.1', port: this.socket.localPort ?? 1 };
    this.send(encodePong({ muid: muidOf(ping) }, { host, ultrapeer: false, files: 1, kibibytes: 1000 }));
  }
}

/** A UDP socket that keeps what it receives. */
export async function scriptedUdp(ip = '127.0.0.1', port = 0) {
  const socket = createSocket(isIPv6(ip) ? 'udp6' : 'udp4');
  const received: { datagram: Buffer; from: Endpoint }[] = [];
  socket.on('message', (datagram, from) => received.push({ datagram, from: { ip: from.address, port: from.port } }));
  await once(socket.bind(port, ip), 'listening');
  return {
    socket,
    received,
    address: { ip, port: socket.address().port },
    send: (datagram: Buffer, to: Endpoint) => socket.send(datagram, to.port, to.ip),
    close: () => void socket.close(),
  };
}
