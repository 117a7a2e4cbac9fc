import { readFileSync } from 'node:fs';
import type { Endpoint } from '../../src/wire/address.js';
import { guidKey, kindOf, muidOf } from '../../src/wire/message.js';
import { encodeClaim, parseVendor } from '../../src/wire/vendor.js';
import { hitFor, oobQuery } from '../net/support.js';
import { ScriptedPeer, scriptedUdp } from '../support/scripted-peer.js';
import { until } from '../support/wait.js';

export function peakMemoryMiB(pid: number) {
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))![1]) / 1024;
}

/** Well-behaved users of a node: a querier behind one ultrapeer, and a responder behind another. */
export async function honestPeers(node: Endpoint) {
  const [upstream, responder] = [
    await ScriptedPeer.connect(node, { forget: true }),
    await ScriptedPeer.connect(node, { forget: true }),
  ];
  await responder.sync();
  const querier = await scriptedUdp('127.0.0.5');
  const unanswered = new Set<string>();

  const onHit = (message: Buffer) => kindOf(message) === 'queryHit' && unanswered.delete(guidKey(message));
  upstream.onMessage = onHit;
  responder.onMessage = (message) => unanswered.has(guidKey(message)) && responder.send(hitFor(message));
  querier.socket.on('message', (message) => {
    if (onHit(message) || kindOf(message) !== 'vendor' || parseVendor(message).kind !== 'indication') return;
    querier.send(encodeClaim(muidOf(message), { count: 255, token: undefined, acceptsCompression: false }), node);
  });

  return {
    /** One OOB search, until its hit has come by either way. */
    async search(limitMs?: number) {
      const query = oobQuery(querier.address);
      unanswered.add(guidKey(query));
      upstream.send(query);
      await until(() => !unanswered.has(guidKey(query)), 'a hit', limitMs);
    },
    /** A newcomer's handshake and first pong. */
    async join() {
      const leaf = await ScriptedPeer.connect(node, { role: 'leaf', deflate: true });
      await leaf.sync().finally(() => leaf.close());
    },
    close: () => [upstream, responder, querier].forEach((each) => each.close()),
  };
}
