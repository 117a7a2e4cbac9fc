// A magnet link with only a hash.
import { describe, expect, onTestFinished, test } from 'vitest';
import { SystemClock } from '../../src/base/clock.js';
import { searchByHash } from '../../src/client/hash-search.js';
import { MAX_FRUITLESS_SEARCHES, SEARCH_MS } from '../../src/download/seeker.js';
import { formatMagnet } from '../../src/wire/magnet.js';
import { parseQuery } from '../../src/wire/query.js';
import { listen } from '../support/node.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { startSharingNode } from '../upload/support/live-node.js';
import { makeFolders } from '../upload/support/sharing-rig.js';
import { digestOf, digestOfFolder, MiB, noise, urnHash } from './support/content.js';
import { runGet, startDownload } from './support/run.js';
import { closedPort, startServent } from './support/servers.js';

const data = noise(2 * MiB);
const tree = { 'winter song.ogg': data };
const sha1 = urnHash(data);
const link = `magnet:?xt=urn:sha1:${sha1}`;

describe('the command', () => {
  test('finds the local node by its data folder, or goes through --connect, and takes the name from the network', async () => {
    const node = await startSharingNode(makeFolders(tree));
    for (const flags of [
      ['--data-dir', node.dataDir],
      ['--connect', `127.0.0.1:${node.port}`],
    ]) {
      const out = scratchDir();
      const { stdout } = await runGet([link, '--out', out, ...flags], { env: { OSQH_PORT: `${await closedPort()}` } });
      expect([stdout, digestOfFolder(out)]).toEqual([expect.stringContaining('SHA-1 verified'), digestOf(tree)]);
    }
  });

  test('with no node to ask, says how to start one', async () => {
    const port = await closedPort();
    const args = [link, '--out', scratchDir(), '--data-dir', scratchDir()];
    const { code, stderr } = await runGet(args, { env: { OSQH_PORT: `${port}` } });
    expect([code, stderr]).toEqual([1, expect.stringMatching(`127.0.0.1:${port}.*osqh run.*--connect`)]);
  });
});

test('one link carries a query by hash and a query by name', async () => {
  const ultrapeer = await listen();
  const search = (terms) => searchByHash(ultrapeer.host, terms);
  const clock = new SystemClock((error) => expect.unreachable(String(error)));
  onTestFinished(() => clock.stop());
  await startDownload(`${link}&dn=Winter_Song+(${'long '.repeat(3)}${'x'.repeat(200)}).ogg`, { search, clock });
  const leaf = await ultrapeer.next();
  await leaf.answer();
  await until(() => leaf.all('query').length === 2);
  expect(leaf.all('query').map(parseQuery)).toMatchObject([
    { text: '\\', sha1s: [sha1] },
    { text: 'winter song long ogg', sha1s: [] },
  ]);
});

/** Each search finds the servents that `finds` gives for its number. */
async function searching(source: string, finds: (number: number) => { endpoint }[]) {
  const times = [];
  const search = ({ clock, onFound, signal }) => {
    for (const { endpoint } of finds(times.push(clock.now()))) {
      onFound(formatMagnet({ sha1, name: 'winter song.ogg', size: 1, sources: [endpoint] }));
    }
    return new Promise((resolve) => signal.addEventListener('abort', () => resolve(undefined)));
  };
  const run = await startDownload(source, { search });
  return { ...run, times };
}

const refusing = () => startServent(data, ({ say }) => say('HTTP/1.1 404 No'));

test('it searches again when its sources run out, and keeps what they gave', async () => {
  const first = await startServent(data, ({ number, send, say }) => (number === 1 ? send() : say('HTTP/1.1 404 No')));
  const second = await startServent(data);
  const run = await searching(link, (number) => [number === 1 ? first : second]);
  await run.settle();
  await run.expectTree(tree);
  expect([run.times.length, run.sources().map(({ bytes }) => bytes)]).toEqual([2, [MiB, MiB]]);
});

test('a source that was given up gets a new chance when it answers a search', async () => {
  const servent = await startServent(data, ({ number, send, say }) => (number === 1 ? say('HTTP/1.1 404 No') : send()));
  const run = await searching(`${link}&xs=http://${servent.address}/uri-res/N2R?urn:sha1:${sha1}`, () => [servent]);
  await run.expectTree(tree);
});

test('a link whose own source works causes no search', async () => {
  const servent = await startServent(data);
  const run = await searching(
    formatMagnet({ sha1, name: 'a', size: data.length, sources: [servent.endpoint] }),
    () => [],
  );
  await run.expectTree({ a: data });
  expect(run.times).toEqual([]);
});

test('the advice of a search that finds nobody reaches the user', async () => {
  const run = await startDownload(link, { search: () => Promise.resolve('Try the DHT') });
  expect((await run.settle()).message).toMatch(/found nobody who has this file. Try the DHT$/);
});

test('a search that finds nobody ends the download', async () => {
  const run = await searching(link, () => []);
  expect((await run.settle()).message).toMatch(/found nobody who has this file/);
  expect(run.times).toHaveLength(1);
  expect(run.clock.now() - run.times[0]).toBeGreaterThanOrEqual(SEARCH_MS);
});

test('hits that lead to nothing are searched past only so often, and never three times in a minute', async () => {
  const servent = await refusing();
  const run = await searching(link, () => [servent, servent]);
  expect((await run.settle()).message).toBe('no source is left');
  expect([run.times.length, servent.requests.length]).toEqual([MAX_FRUITLESS_SEARCHES, MAX_FRUITLESS_SEARCHES]);
  expect(run.times[2] - run.times[0]).toBeGreaterThan(60_000);
});
