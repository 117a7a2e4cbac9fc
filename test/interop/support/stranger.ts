import type { Endpoint } from '../../../src/wire/address.js';
import { encodePing } from '../../../src/wire/ping-pong.js';
import { openUdp } from '../../support/node.js';
import { newMuid } from '../../support/scripted-peer.js';

/** Proves a node's UDP open, so that it proxies for its leaves. On the real network some stranger soon does that. */
export async function pingAsStranger(node: Endpoint) {
  const stranger = await openUdp('192.0.2.199');
  stranger.send(encodePing({ muid: newMuid() }), node);
  await stranger.take('pong');
}
