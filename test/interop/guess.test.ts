import { randomBytes } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { QueryHashes } from '../../src/routing/qrp/query-hashes.js';
import { startNode } from '../support/node.js';
import { until } from '../support/wait.js';
import { complaintsOf } from './support/blame.js';
import { hitsOf, NO_GTK_EDITION, startGtkEdition } from './support/gtk-edition.js';
import { GtkGnutella } from './support/gtk-gnutella.js';

const [HOME_IP, FAR_IP, SHARER_IP, SEARCHER_IP] = ['198.51.100.41', '198.51.100.42', '203.0.113.43', '203.0.113.44'];
/** gtk-gnutella ignores seven in eight hosts on ports 6346 to 6350. */
const PORT = 7346;

// The searcher's ultrapeer has no link with the sharer's, and only remembers it. So no query by TCP can find the file.
test.skipIf(NO_GTK_EDITION)("gtk-gnutella finds a leaf's file by GUESS", { timeout: 500_000 }, async () => {
  // On a busy machine, gtk-gnutella's TLS upgrade can end sooner than it expects, and it then gives the link up.
  const home = await startNode({ host: HOME_IP, port: PORT, tls: false });
  const far = await startNode({ host: FAR_IP, port: PORT, maxLeaves: 1, tls: false });
  home.drop((await home.connect({ host: FAR_IP, port: PORT })).id);

  const files = { 'glacier lullaby.ogg': randomBytes(900_000) };
  const sharer = await GtkGnutella.start({ ip: SHARER_IP, role: 'leaf', files });
  onTestFinished(() => sharer.stop());
  await sharer.shell(`node add ${FAR_IP} ${PORT}`);
  const hashes = new QueryHashes(['glacier'], []);
  await until(() => far.core.peers.some(({ qrp }) => qrp && hashes.matches(qrp)), "the sharer's QRP table", 120_000);

  // With `stop_host_get` it would remember no GUESS host. Without OOB, the hit has to come through the node.
  const settings = { stop_host_get: false, enable_guess: true, enable_guess_client: true, send_oob_queries: false };
  const searcher = await startGtkEdition({ ip: SEARCHER_IP, settings });
  await searcher.shell(`node add ${HOME_IP} ${PORT}`);
  await until(() => home.core.leaves.size === 1, 'the searcher to link');
  await searcher.shell('search add "glacier lullaby"');

  // It turns to GUESS once a search has been idle for 120 s.
  const hit = await until(() => hitsOf(searcher)[0], 'a hit', 300_000);
  expect(hit).toMatchObject({ transport: 'UDP', responder: SHARER_IP, entries: 1 });
  await until(() => searcher.log.includes('name="glacier lullaby.ogg"'), 'the result to be shown');
  expect(searcher.log).toMatch(/QHIT .* 1 rec \{.*\bGUESS\b.*\}:$/m);
  expect(hit!.marks).toContain('SR_UDP');

  const { guess, hits } = far.core.stats;
  await until(() => guess.hits.acknowledged === 1, 'the acknowledgement');
  expect(guess.queries).toMatchObject({ routed: 1, dropped: 0, badKey: 0 });
  expect([hits.received.messages, hits.guess.messages]).toEqual([1, 1]);
  expect(await searcher.shell('stats general')).toMatch(/^guess_ultra_acknowledged [1-9]/m);
  expect([...complaintsOf(searcher, FAR_IP), ...complaintsOf(sharer, FAR_IP)]).toEqual([]);
});
