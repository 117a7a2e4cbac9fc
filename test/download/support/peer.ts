import { createServer, type Socket } from 'node:net';
import { PIECE } from './content.js';
import { listening } from './servers.js';

export const Type = { choke: 0, unchoke: 1, interested: 2, have: 4, bitfield: 5, request: 6, piece: 7, extended: 20 };

let peers = 0;

/** BEP 3 by hand, so that the library under test is not at both ends. */
export function speakBitTorrent(socket: Socket, infoHash: Buffer, onMessage?: (type: number, body: Buffer) => void) {
  const messages = [];
  let pending = Buffer.alloc(0);
  let handshakeLeft = 68;
  const id = String(++peers).padStart(20, '-');
  socket.write(Buffer.concat([Buffer.from('\x13BitTorrent protocol'), Buffer.alloc(8), infoHash, Buffer.from(id)]));
  socket.on('error', () => {});
  socket.on('data', (chunk) => {
    pending = Buffer.concat([pending, chunk.subarray(handshakeLeft)]);
    handshakeLeft = Math.max(0, handshakeLeft - chunk.length);
    while (pending.length >= 4 && pending.length >= 4 + pending.readUInt32BE()) {
      const message = pending.subarray(4, 4 + pending.readUInt32BE());
      pending = pending.subarray(4 + message.length);
      messages.push({ type: message[0], body: message.subarray(1) });
      onMessage?.(message[0], message.subarray(1));
    }
  });
  const send = (type: number, numbers: number[] = [], data = Buffer.alloc(0)) => {
    const head = Buffer.alloc(5 + 4 * numbers.length, type);
    head.writeUInt32BE(head.length - 4 + data.length);
    numbers.forEach((number, index) => head.writeUInt32BE(number, 5 + 4 * index));
    socket.write(Buffer.concat([head, data]));
  };
  return { socket, messages, send };
}

/** A peer that offers the pieces which pass `has`. `onRequest` may delay or spoil the answer. */
export async function startSeeder(infoHash: Buffer, data: Buffer, options = {}) {
  const { has = () => true, pieceLength = PIECE, onRequest = ({ answer }) => answer(), onConnect } = options;
  const asked: number[] = [];
  const server = createServer((socket) => {
    const link = speakBitTorrent(socket, infoHash, (type, body) => {
      if (type === Type.interested) link.send(Type.unchoke);
      if (type !== Type.request) return;
      const [piece, offset, length] = [0, 4, 8].map((at) => body.readUInt32BE(at));
      const block = data.subarray(piece * pieceLength + offset).subarray(0, length);
      asked.push(piece);
      onRequest({ piece, offset, link, answer: (bytes = block) => link.send(Type.piece, [piece, offset], bytes) });
    });
    const count = Math.ceil(data.length / pieceLength);
    const bits = Buffer.alloc(Math.ceil(count / 8));
    for (let piece = 0; piece < count; piece++) if (has(piece)) bits[piece >> 3] |= 0x80 >> (piece & 7);
    link.send(Type.bitfield, [], bits);
    onConnect?.(link);
  });
  return { ...(await listening(server)), asked };
}
