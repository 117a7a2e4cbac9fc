// What one ill-mannered host can send to a node on loopback. The flood test and the flood benchmark share these.
import { randomBytes } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { constants, deflateRawSync } from 'node:zlib';
import type { Endpoint } from '../../src/wire/address.js';
import { compressDatagram } from '../../src/wire/datagram.js';
import { MAX_PAYLOAD } from '../../src/wire/message.js';
import { encodePing } from '../../src/wire/ping-pong.js';
import { encodeQrpUpdate, MAX_QRP_BITS, QrpTable } from '../../src/wire/qrp.js';
import { filler, hitFor, oobQuery, query } from '../net/support.js';
import { newMuid, type ScriptedOptions, ScriptedPeer, scriptedUdp } from '../support/scripted-peer.js';

export const FLOODER = '127.0.0.66';

/** Runs until `stop` is aborted. */
export type Flood = (target: Endpoint, stop: AbortSignal) => Promise<void>;

const times = <T>(length: number, make: () => T) => Array.from({ length }, make);

/** Opens one connection after another, each for as long as `use` and the node let it last. */
async function reconnecting(target: Endpoint, stop: AbortSignal, use: (peer: ScriptedPeer) => Promise<unknown>) {
  while (!stop.aborted) {
    const peer = await ScriptedPeer.open(target, FLOODER);
    const plain = peer.socket;
    const close = () => peer.close();
    stop.addEventListener('abort', close);
    if (!stop.aborted) await use(peer).catch(() => undefined);
    stop.removeEventListener('abort', close);
    // A reset leaves no port in TIME_WAIT, so the flood does not run out of them.
    if (peer.socket === plain && plain.writable) plain.resetAndDestroy();
    peer.close();
  }
}

/** Writes as fast as the node reads. */
function streaming(options: ScriptedOptions, batches: () => Iterable<Buffer>): Flood {
  return (target, stop) =>
    reconnecting(target, stop, async (peer) => {
      await peer.offer({ ...options, forget: true });
      peer.answersPings = false;
      for (const batch of batches()) {
        if (stop.aborted || !peer.socket.writable) return;
        if (!peer.socket.write(batch) && peer.socket.writableLength > 0) await peer.next('drain');
        await nextTurn();
      }
    });
}

function* renewed(messages: Buffer[]) {
  for (;;) {
    const muids = randomBytes(8 * messages.length);
    messages.forEach((message, index) => muids.copy(message, 4, 8 * index, 8 * index + 8));
    yield Buffer.concat(messages);
  }
}

export const FLOODS = {
  'small queries': streaming({}, () => renewed(times(1000, () => query('flood')))),

  'large queries': streaming({}, () => renewed(times(30, () => query(`flood ${randomBytes(2000).toString('hex')}`)))),

  /** Over a second link, it answers its own OOB queries. It never claims, so the hits fill the buffers. */
  async hits(target, stop) {
    const asker = await ScriptedPeer.connect(target, { localAddress: FLOODER, forget: true });
    await streaming({}, function* () {
      for (;;) {
        const asked = oobQuery({ ip: FLOODER, port: 9 });
        asker.send(asked);
        const hit = hitFor(asked, { xml: Buffer.alloc(1800, 'x') });
        yield Buffer.concat(Array(150).fill(hit));
      }
    })(target, stop);
    asker.close();
  },

  'deflate bomb': streaming({ deflate: 'send' }, function* () {
    const messages = Buffer.concat(Array(256).fill(filler(MAX_PAYLOAD)));
    const block = deflateRawSync(messages, { finishFlush: constants.Z_FULL_FLUSH });
    yield Buffer.of(0x78, 0x9c);
    for (;;) yield block;
  }),

  'QRP tables': streaming({ role: 'leaf' }, function* () {
    for (;;) yield (fullTable ??= largestUpdate());
  }),

  async datagrams(target, stop) {
    const udp = await scriptedUdp(FLOODER);
    udp.socket.removeAllListeners('message');
    const kinds = [
      encodePing({ muid: newMuid() }, { SCP: true }),
      randomBytes(1400),
      compressDatagram(filler(MAX_PAYLOAD + 1)),
      hitFor(query()),
    ];
    while (!stop.aborted) {
      for (let round = 0; round < 50; round++) for (const datagram of kinds) udp.send(datagram, target);
      await nextTurn();
    }
    udp.close();
  },

  async reconnects(target, stop) {
    const headers = { 'X-Ultrapeer-Query-Routing': '0.1' };
    await Promise.all([
      ...times(4, () =>
        reconnecting(target, stop, async (peer) => (await peer.offer({ deflate: true, headers })).next('data')),
      ),
      reconnecting(target, stop, async (peer) => (await peer.offer({ tls: 'direct', headers })).next('data')),
      ...['\x00nonsense', 'GET \0\r\n\r\n', `GNUTELLA ${'x'.repeat(20_000)}`].map((bytes) =>
        reconnecting(target, stop, (peer) => (peer.socket.resume().write(bytes), peer.next('end'))),
      ),
    ]);
  },
} satisfies Record<string, Flood>;

export type FloodName = keyof typeof FLOODS;

let fullTable: Buffer | undefined;

function largestUpdate() {
  const table = new QrpTable(MAX_QRP_BITS);
  table.bitmap.fill(0xff);
  return Buffer.concat(encodeQrpUpdate(table, undefined, newMuid));
}
