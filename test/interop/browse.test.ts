import { expect, test } from 'vitest';
import { until } from '../support/wait.js';
import { complaintsOf } from './support/blame.js';
import { LISTED, startBrowsedNode } from './support/browsed-node.js';
import { hitsOf, NO_GTK_EDITION, startGtkEdition } from './support/gtk-edition.js';

const NODE_IP = '198.51.100.45';

test.skipIf(NO_GTK_EDITION)('gtk-gnutella browses the node', { timeout: 300_000 }, async () => {
  const node = await startBrowsedNode(NODE_IP);
  const gtk = await startGtkEdition({ ip: '203.0.113.46', settings: { download_debug: 1 } });
  await gtk.shell(`search add "browse:${NODE_IP}:6346"`);
  const entries = () => hitsOf(gtk).reduce((sum, hit) => sum + hit.entries, 0);
  await until(() => entries() >= Object.keys(LISTED).length, 'the list', 60_000);
  await until(() => /Browse Host .*\(100\.00%\)/.test(gtk.log), 'it to take the list as whole');
  expect(node.sharing!.stats().browses).toEqual({ completed: 1, aborted: 0, limited: 0, disabled: 0 });
  expect(entries()).toBe(Object.keys(LISTED).length);
  for (const { marks } of hitsOf(gtk)) expect(marks).toEqual(expect.arrayContaining(['BROWSE', 'BH']));
  expect(complaintsOf(gtk, NODE_IP)).toEqual([]);
});
