import { statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { formatEndpoint } from '../../src/wire/address.js';
import { formatMagnet, pathOfSha1 } from '../../src/wire/magnet.js';
import { digestOf, digestOfFolder, KiB, MiB, noise, urnHash } from '../download/support/content.js';
import { startWeb } from '../download/support/servers.js';
import { damaged } from '../download/support/tree-servent.js';
import { runCli } from '../support/cli.js';
import { startNode } from '../support/node.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { makeFolders } from '../upload/support/sharing-rig.js';
import { LimeWire, NO_LIMEWIRE } from './support/limewire.js';
import { countSentBytes } from './support/sent-bytes.js';

const NAME = 'harbour lights.ogg';
const SONG = noise(24 * MiB + 5);
const LIMITS = { timeout: 600_000, skip: NO_LIMEWIRE };

async function startLime(options) {
  const lime = await LimeWire.start(options);
  onTestFinished(() => lime.stop());
  return lime;
}

async function startSharing(host: string) {
  const { share } = makeFolders({ [NAME]: SONG });
  // At full speed, LimeWire is done before it tries a second source.
  const node = await startNode({ host, port: 6346, share: [share], uploadRate: MiB });
  await until(() => node.sharing!.stats().files === 1);
  return { node, path: join(share, NAME) };
}

/** The node notices any write to a shared file, so this plays a failing disk: reads come back with bytes changed. */
async function rot(path: string, positions: number[]) {
  const { ino } = statSync(path);
  const handle = await open(path);
  await handle.close();
  const { read } = handle;
  const served = new Set<number>();
  const spy = vi
    .spyOn(Object.getPrototypeOf(handle), 'read')
    .mockImplementation(async function (buffer, offset, length, at) {
      const result = await read.call(this, buffer, offset, length, at);
      if ((await this.stat()).ino !== ino) return result;
      for (const position of positions.filter((other) => other >= at && other < at + result.bytesRead)) {
        buffer[offset + position - at] ^= 1;
        served.add(position);
      }
      return result;
    });
  onTestFinished(() => spy.mockRestore());
  return served;
}

test('LimeWire repairs a download from two of our nodes, one with a damaged copy', LIMITS, async () => {
  const [bad, good] = [await startSharing('198.51.100.63'), await startSharing('192.0.2.63')];
  const nodes = [bad.node, good.node];
  const served = await rot(
    bad.path,
    Array.from({ length: 8 }, (_, index) => index * 3 * MiB + 900 * KiB),
  );
  const lime = await startLime({ ip: '203.0.113.233' });
  for (const { address } of nodes) await lime.connect(address);
  const search = await lime.search('harbour lights');
  await until(() => new Set(search.results().map(({ address }) => address)).size === 2, 'both hits', 90_000);

  const sent = countSentBytes(...nodes.map(({ address }) => address.ip));
  expect((await lime.download(urnHash(SONG))).equals(SONG)).toBe(true);
  const ratio = sent().reduce((a, b) => a + b) / SONG.length;
  console.log(`${served.size} damaged blocks were served, and ${ratio.toFixed(3)}x the file's bytes`);
  expect(served.size).toBeGreaterThan(0);
  expect(nodes.some(({ sharing }) => sharing!.stats().trees.served > 0)).toBe(true);
  expect(ratio).toBeLessThan(1.5);
});

test("osqh get mends a web server's damaged copy with LimeWire's tree", LIMITS, async () => {
  const lime = await startLime({ ip: '203.0.113.234', files: { [NAME]: SONG } });
  // It makes a tree only once the file has been asked for.
  const url = `http://${formatEndpoint(lime.address)}${pathOfSha1(urnHash(SONG))}`;
  await until(
    async () => (await sleep(500), await fetch(url, { method: 'HEAD' })).headers.has('X-Thex-URI'),
    'its tree',
  );
  const web = await startWeb({
    [NAME]: damaged(
      SONG,
      Array.from({ length: 12 }, (_, index) => index * 2 * MiB),
    ),
  });
  const link = formatMagnet({ sha1: urnHash(SONG), name: NAME, size: SONG.length, sources: [lime.address] });
  const out = scratchDir();
  const { code, stderr } = await runCli(['get', `${link}&as=${web.url}`, '--out', out, '--no-search', '--no-listen']);
  expect(code, stderr).toBe(0);
  expect(digestOfFolder(out)).toEqual(digestOf({ [NAME]: SONG }));
  expect(stderr).toMatch(/note: http:.* not match the Tiger tree/);
});
