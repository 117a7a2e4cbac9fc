// What a large library costs: memory, the longest stall, and the time of a scan and of a query.
import { createReadStream, createWriteStream, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatBytes } from '../../src/base/format.js';
import { formatTable } from '../../src/base/table.js';
import { Catalogue } from '../../src/upload/index/catalogue.js';
import { Entries } from '../../src/upload/index/entries.js';
import type { ScanProgress } from '../../src/upload/library/library.js';
import { queryWords } from '../../src/wire/keywords.js';
import { trackPaths, writeMusic } from './music.js';
import { type Figures, WatchedNode } from './watched-node.js';

const SIZES = (process.env.FILES ?? '100000,1000000').split(',').map(Number);
/** One round of looks at the folders. */
const IDLE_MS = 30_000;
const QUERIES = 2000;

/** The same hashes in the first format, which has no trees. */
async function* asFirstFormat(journal: string): AsyncGenerator<string> {
  let separator = '';
  yield `{"version":1,"nextIndex":1,"files":[`;
  for await (const line of createInterface(createReadStream(journal))) {
    const { path, stamp, sha1, index } = JSON.parse(line || '{}');
    if (!sha1) continue;
    yield separator + JSON.stringify({ path, fingerprint: stamp.split(':', 3).join(':'), sha1, index });
    separator = ',';
  }
  yield ']}';
}

async function withNode<Result>(
  share: string,
  dataDir: string,
  use: (node: WatchedNode) => Promise<Result>,
): Promise<Result> {
  const node = new WatchedNode(share, dataDir);
  return use(node).finally(() => node.stop());
}

const scanned = (node: WatchedNode, files: number): Promise<void> => node.until(() => node.files === files);
const progressIs = (node: WatchedNode, test: (scan: ScanProgress) => boolean): Promise<void> =>
  node.until(async () => test((await node.console<{ scan: ScanProgress }>('shares')).scan), 2000);

async function measureNode(root: string, count: number, baseBytes: number): Promise<void> {
  const [share, dataDir, oldDataDir] = [join(root, 'music'), join(root, 'data'), join(root, 'old')];
  const rows: (string | number)[][] = [];
  const note = (phase: string, { seconds, cpuSeconds, stallMs, peakBytes }: Figures): void => {
    const perFile = `${((peakBytes - baseBytes) / count / 1024).toFixed(2)} KiB`;
    const stall = stallMs > 0 ? `${stallMs.toFixed(0)} ms` : '';
    rows.push([phase, `${seconds.toFixed(0)} s`, `${cpuSeconds.toFixed(1)} s`, stall, formatBytes(peakBytes), perFile]);
    // A million files take a quarter of an hour.
    console.error(`... ${rows.at(-1)!.join(', ')}`);
  };
  writeMusic(share, count);
  await withNode(share, dataDir, async (node) => note('first start', await node.watch(() => scanned(node, count))));
  await withNode(share, dataDir, async (node) => {
    note('restart', await node.watch(() => scanned(node, count)));
    const rescan = (): Promise<void> =>
      node.console('rescan').then(() => progressIs(node, ({ state }) => state === 'idle'));
    note('rescan', await node.watch(rescan));
    note('idle', await node.watch(() => sleep(IDLE_MS), false));
    writeFileSync(join(share, dirname([...trackPaths(1)][0]!), 'new.flac'), 'new');
    note('until a new file is logged', await node.watch(() => scanned(node, count + 1)));
  });
  mkdirSync(oldDataDir);
  await pipeline(asFirstFormat(join(dataDir, 'hashes.jsonl')), createWriteStream(join(oldDataDir, 'hashes.json')));
  await withNode(share, oldDataDir, async (node) => {
    note('start from hashes.json', await node.watch(() => scanned(node, count + 1)));
    note('adding its trees', await node.watch(() => progressIs(node, (scan) => scan.filesWithoutTree === 0)));
  });
  const heads = [`${count.toLocaleString('en')} files`, 'time', 'CPU', 'longest stall', 'peak memory', 'for a file'];
  console.log(`${formatTable(heads, rows).join('\n')}\n`);
}

function measureQueries(count: number): void {
  const entries = new Entries();
  const catalogue = new Catalogue(entries);
  const names: string[] = [];
  let index = 0;
  for (const path of trackPaths(count)) {
    entries.put({ path, state: 'offered', share: 0, stamp: '1:1:1', hashes: { stamp: '1:1:1', sha1: path, index } });
    if (index++ % Math.ceil(count / QUERIES) === 0) names.push(basename(path));
  }
  const timed = (queryOf: (name: string, n: number) => string): { micros: string; found: number } => {
    const queries = names.map((name, n) => queryWords(queryOf(name, n)));
    // Once for the compiler.
    for (const words of queries) catalogue.search(words, []);
    const before = process.cpuUsage();
    const results = queries.map((words) => catalogue.search(words, []).map(({ name }) => name));
    const micros = (process.cpuUsage(before).user / names.length).toFixed(0);
    return { micros, found: results.filter((found, n) => found.includes(names[n]!)).length };
  };
  const [exact, miss] = [timed((name) => name), timed((_, n) => `goldberg variations ${n}`)];
  console.log(`A query that finds nothing takes ${miss.micros} µs, and one for a file's name ${exact.micros} µs.`);
  console.log(`Of ${names.length} files asked for by name, ${exact.found} were found.\n`);
}

export async function run(): Promise<void> {
  console.log(
    `\`osqh run --share\` with tiny files in albums of 12, made in ${tmpdir()}. FILES=N,N sets the sizes.\n` +
      'A stall is the CPU time of the main thread in one turn of its event loop. Memory for a file is counted above an empty share.\n',
  );
  for (const count of SIZES) {
    const root = mkdtempSync(join(tmpdir(), 'osqh-bench-'));
    try {
      mkdirSync(join(root, 'music'));
      const empty = await withNode(join(root, 'music'), join(root, 'none'), (node) =>
        node.watch(() => scanned(node, 0)),
      );
      await measureNode(root, count, empty.peakBytes);
      measureQueries(count);
    } finally {
      rmSync(root, { recursive: true });
    }
  }
}
