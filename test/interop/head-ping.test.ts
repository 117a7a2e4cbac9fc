import { createHash, randomBytes } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { GgepBlock } from '../../src/wire/ggep.js';
import { toBase32 } from '../../src/wire/urn.js';
import { ggep, vendor } from '../support/core-messages.js';
import { openUdp, startNode } from '../support/node.js';
import { until } from '../support/wait.js';
import { complaintsOf, TELL_ALL } from './support/blame.js';
import { GtkGnutella } from './support/gtk-gnutella.js';
import { untilRouted } from './support/routed.js';

const [COMPLETE_FILE, FIREWALLED] = [0x01, 0x04];

test('gtk-gnutella, as a firewalled leaf, answers a HEAD ping through the node', { timeout: 400_000 }, async () => {
  const content = randomBytes(20_000);
  // With no port it stays firewalled, and calls from the address that the kernel picks.
  const gtk = await GtkGnutella.start({
    ip: '198.51.100.1',
    port: 0,
    role: 'leaf',
    files: { 'glockenspiel solo.ogg': content },
    settings: { ...TELL_ALL, is_firewalled: true },
  });
  onTestFinished(() => gtk.stop());
  const node = await startNode({ host: '198.51.100.2', port: 6346 });
  await gtk.shell('node add 198.51.100.2 6346');
  await untilRouted(node, 'glockenspiel');
  const guid = [...node.core.leaves][0]!.info.guid!;
  await until(() => node.core.pushes.leafOf(guid), 'its request for a push proxy');

  const asker = await openUdp('203.0.113.20');
  const urn = `urn:sha1:${toBase32(createHash('sha1').update(content).digest())}`;
  const ping = vendor('LIME/23v2', {}, [0x10], urn, ggep({ PUSH: guid }));
  asker.send(ping, node.address);
  const pong = await asker.take('headPong', ping);
  expect(GgepBlock.at(pong, 31)?.get('C')).toEqual(Buffer.of(COMPLETE_FILE | FIREWALLED));
  expect(complaintsOf(gtk, node.address.ip)).toEqual([]);
});
