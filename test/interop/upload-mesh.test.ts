import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { formatEndpoint } from '../../src/wire/address.js';
import { until } from '../support/wait.js';
import { connectClient, holdSlot } from '../upload/support/http-client.js';
import { shareInProcess } from '../upload/support/live-node.js';
import { LARGE, makeFolders, sha1Of, urlOf } from '../upload/support/sharing-rig.js';
import { GtkGnutella } from './support/gtk-gnutella.js';
import { startLime } from './support/limewire-test.js';
import { NO_LIMEWIRE } from './support/limewire.js';

const NAME = 'harbour lights.ogg';
const SONG = randomBytes(6_000_000);
const LIMIT = { timeout: 400_000 };

const startSource = (host, settings?) =>
  shareInProcess(makeFolders({ [NAME]: SONG, large: LARGE }), { host, port: 6346, ...settings });

async function gtkFetchingFrom(ip, node) {
  const gtk = await GtkGnutella.start({ ip });
  onTestFinished(() => gtk.stop());
  const source = encodeURIComponent(`http://${formatEndpoint(node.address)}${urlOf(SONG)}`);
  await gtk.shell(
    `download add "magnet:?xt=urn:sha1:${sha1Of(SONG)}&dn=${encodeURIComponent(NAME)}&xl=${SONG.length}&xs=${source}"`,
  );
  return gtk;
}

async function savedBy({ dir }) {
  const isDone = (path) => path.endsWith(`/complete/${NAME}`);
  return readFileSync(
    join(dir, await until(() => readdirSync(dir, { recursive: true }).find(isDone), 'the download', 200_000)),
  );
}

test('a gtk-gnutella that waits in the queue gets the file from one that had it from the node', LIMIT, async () => {
  const node = await startSource('198.51.100.6', { uploadSlots: 1 });
  const first = await gtkFetchingFrom('203.0.113.6', node);
  await savedBy(first);
  expect(node.sharing.hashOf(sha1Of(SONG)).otherSources).toBe(1);
  await until(() => node.sharing.stats().slotsUsed === 0);
  await holdSlot(node.address.port, '/files/pub/large', node.address.ip);
  const second = await gtkFetchingFrom('192.0.2.6', node);
  expect((await savedBy(second)).equals(SONG)).toBe(true);
  expect(node.sharing.uploads().map(({ file }) => file)).toEqual(['pub/large']);
  expect(node.sharing.stats().requests.queued).toBeGreaterThan(0);
});

/** A source with no free slot, which has been told of `other`. */
async function startBusySource(host, other) {
  const node = await startSource(host, { uploadSlots: 1 });
  const teller = await connectClient(node.address.port, '192.0.2.9', host);
  teller.send(urlOf(SONG), { 'X-Alt': other.address.ip }, 'HEAD');
  await teller.head();
  await holdSlot(node.address.port, '/files/pub/large', host);
  return node;
}

test.skipIf(NO_LIMEWIRE).for(['a queued reply', 'a HEAD pong'])(
  'LimeWire takes another source from %s',
  LIMIT,
  async (way) => {
    const other = await startSource('203.0.113.7');
    // It calls the first two sources without waiting, and heeds only the pongs of the rest.
    const nodes = await Promise.all(
      ['198.51.100.6', '192.0.2.7', '203.0.113.9'].map((host) => startBusySource(host, other)),
    );
    for (const { sharing } of nodes) {
      // Each run leaves it one way to hear of the other source.
      if (way === 'a HEAD pong') sharing.handleHttp = () => true;
      else sharing.availability = () => undefined;
    }
    const lime = await startLime({ ip: '192.0.2.20', dialsOnlyWhenTold: true });
    for (const { address } of nodes) await lime.connect(address);
    await lime.showReachable();
    const { results } = await lime.search('harbour lights');
    await until(() => results().length >= 3, 'all results', 60_000);
    expect((await lime.download(sha1Of(SONG))).equals(SONG)).toBe(true);
    expect(other.sharing.stats().sentBytes).toBeGreaterThanOrEqual(SONG.length);
  },
);
