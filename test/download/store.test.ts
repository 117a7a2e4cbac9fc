import { cpSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Content } from '../../src/download/content.js';
import { safeName, visibleName } from '../../src/download/names.js';
import { publish } from '../../src/download/store/publish.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { KiB, MiB, noise, PIECE, urnHash, writeTree } from './support/content.js';
import { startDownload, torrentFile } from './support/run.js';
import { startServent, startWeb } from './support/servers.js';

const data = noise(8 * PIECE);
const tree = { 'a.tar.gz': data };
const workspaceIn = (out: string) =>
  join(
    out,
    readdirSync(out).find((name) => name.startsWith('.osqh-')),
  );

describe('the final name', () => {
  const fetchInto = async (out: string, wanted) =>
    startDownload(torrentFile(wanted, { 'url-list': (await startWeb(wanted)).url }), { out });

  test('is never that of a different file, and a finished copy is not fetched again', async () => {
    const mine = { 'a.tar.gz': noise(data.length, 2), 'a (2).tar.gz': noise(1) };
    const out = writeTree(scratchDir(), mine);
    await (await fetchInto(out, tree)).expectTree({ ...mine, 'a (3).tar.gz': data });
    const again = await startDownload(torrentFile(tree), { out });
    expect(await again.finished).toBe(join(out, 'a (3).tar.gz'));
    const byLink = await startDownload(`magnet:?xt=urn:sha1:${urnHash(data)}&dn=a.tar.gz`, { out });
    expect(await byLink.finished).toBe(join(out, 'a (3).tar.gz'));
  });

  test('is never that of a different folder', async () => {
    const out = writeTree(scratchDir(), { 'd.1/a': noise(5) });
    await (await fetchInto(out, { 'd.1/a': data })).expectTree({ 'd.1/a': noise(5), 'd.1 (2)/a': data });
  });

  test('is not written through a symbolic link', async () => {
    const [out, elsewhere] = [scratchDir(), scratchDir()];
    symlinkSync(elsewhere, join(out, 'd'));
    symlinkSync(join(elsewhere, 'dangling'), join(out, 'a.tar.gz'));
    await (
      await fetchInto(out, { 'd/a': data })
    ).finished;
    await (await fetchInto(out, tree)).expectTree({ 'd (2)/a': data, 'a (2).tar.gz': data });
    expect(readdirSync(elsewhere)).toEqual([]);
  });

  test('passes over a link that leads to itself', async () => {
    const out = scratchDir();
    symlinkSync('a.tar.gz', join(out, 'a.tar.gz'));
    const web = await startWeb(tree);
    await (await startDownload(`${web.url}a.tar.gz`, { out })).expectTree({ 'a (2).tar.gz': data });
  });

  test('is the only name of the data, so that a run after a crash cannot write to it', () => {
    const out = writeTree(scratchDir(), { '.osqh-0/data': data });
    const destination = { out, name: 'a', content: Content.plain('a', data.length), sha1: undefined };
    expect(statSync(publish(join(out, '.osqh-0/data'), destination)).nlink).toBe(1);
  });

  test('is one visible step inside the folder, whatever a stranger calls the file', () => {
    const parts = fc.constantFrom('..', '.', '/', '\\', '\0', '\n', '\u202e', '日本'.repeat(50), '.tar');
    const text = fc.array(fc.oneof(parts, fc.string({ unit: 'binary' }))).map((list) => list.join(''));
    const property = fc.property(text, (name) => {
      for (const safe of [safeName(name), visibleName(name)]) {
        expect(relative('/out', resolve('/out', safe))).toBe(safe);
        expect(safe).toMatch(/^(?!\.\.$)[^/\\\p{Cc}\u202e]+$/u);
        expect(Buffer.byteLength(`${safe} (99)`)).toBeLessThanOrEqual(255);
      }
      expect(visibleName(name)[0]).not.toBe('.');
    });
    fc.assert(property, { seed: 7, numRuns: 300 });
    expect(safeName(`${'é'.repeat(200)}.ogg`)).toBe(`${'é'.repeat(122)}.ogg`);
  });
});

describe('an unfinished download', () => {
  /** Stops a download when the server has sent `bytes` and then stalled. From then on the server sends everything. */
  async function interrupted(served, sourceOf: (url: string) => string, bytes: number, version = { date: '' }) {
    let left = bytes;
    const web = await startWeb(served, ({ data, start, end, head, response }) => {
      if (start >= data.length) return response.writeHead(416).end();
      // A mirror is asked for one byte, to learn the size.
      if (end === 1) return false;
      if (version.date) response.setHeader('Last-Modified', version.date);
      if ((left -= end - start) < 0) return (head().write(data.subarray(start, end + left)), true);
      return false;
    });
    const source = sourceOf(web.url);
    const run = await startDownload(source);
    await until(() => run.sources()[0]?.bytes === bytes);
    const resume = async () => {
      left = Infinity;
      return startDownload(source, { out: run.out });
    };
    return { run, resume };
  }

  test('has its pieces checked again, so damage on the disk is mended', async () => {
    const { run, resume } = await interrupted(tree, (url) => torrentFile(tree, { 'url-list': url }), 5 * PIECE);
    await run.stop();
    const path = join(workspaceIn(run.out), 'data');
    const damaged = readFileSync(path);
    damaged[readFileSync(join(workspaceIn(run.out), 'pieces')).indexOf(1) * PIECE] ^= 1;
    writeFileSync(path, damaged);
    writeFileSync(join(workspaceIn(run.out), 'state.json'), '{"vers');
    const again = await resume();
    await again.expectTree(tree);
    expect(again.download.report().resumedBytes).toBe(4 * PIECE);
  });

  test('starts again if the file behind a URL with no hash has changed', async () => {
    const [served, version] = [{ f: noise(2 * MiB) }, { date: 'Mon, 01 Jan 2024 00:00:00 GMT' }];
    const { run, resume } = await interrupted(served, (url) => `${url}f`, MiB, version);
    await run.stop();
    served.f = noise(2 * MiB, 2);
    version.date = 'Tue, 02 Jan 2024 00:00:00 GMT';
    await (await resume()).expectTree(served);
  });

  test.for([3 * MiB, 100])('starts again if the file on a mirror has changed its size to %i', async (size) => {
    const served = { f: noise(2 * MiB) };
    const withLogin = (url: string): string => `${url.replace('//', '//me:secret@')}f`;
    const { run, resume } = await interrupted(served, withLogin, MiB);
    await run.stop();
    served.f = noise(size, 2);
    await (await resume()).expectTree(served);
  });

  test('is left to the run that has it, and taken up when that one stops', async () => {
    const { run, resume } = await interrupted(tree, (url) => torrentFile(tree, { 'url-list': url }), PIECE);
    const second = await resume();
    await until(() => second.download.report().search?.startsWith('waiting for another osqh'));
    expect([second.sources(), readdirSync(workspaceIn(run.out))]).toEqual([[], expect.arrayContaining(['data'])]);
    await run.stop();
    await second.expectTree(tree);
    expect(second.download.report().resumedBytes).toBe(PIECE);
  });
});

describe('stored format 1', () => {
  const file = Buffer.alloc(600 * KiB, 'frozen ');

  function frozenSample() {
    const out = scratchDir();
    const folder = join(out, '.osqh-e801203a01c2ec6d');
    cpSync(new URL('../fixtures/stored/download-v1', import.meta.url), folder, { recursive: true });
    writeFileSync(join(folder, 'data'), file.subarray(0, 256 * KiB));
    return { out, state: join(folder, 'state.json') };
  }

  test('opens, with its pieces and its place in a queue', async () => {
    const servent = await startServent(file);
    const { out, state } = frozenSample();
    writeFileSync(state, readFileSync(state, 'utf8').replace('127.0.0.1:6346', servent.address));
    const run = await startDownload(`magnet:?xt=urn:sha1:${urnHash(file)}&dn=frozen.txt`, { out });
    await run.noted(/^queued at position 14$/);
    run.clock.advance(291_000);
    await run.expectTree({ 'frozen.txt': file });
    expect(servent.requests).toMatchObject([
      { start: 256 * KiB, headers: { 'X-Queued': 'position=14; ID=6a074979f3201edbf323b6425fef4a53' } },
    ]);
  });

  test('a later format is refused, and left as it is', async () => {
    const { out, state } = frozenSample();
    writeFileSync(state, '{"version":2}');
    const run = await startDownload(`magnet:?xt=urn:sha1:${urnHash(file)}`, { out });
    await expect(run.finished).rejects.toThrow('written by a newer osqh');
    expect(readdirSync(workspaceIn(out)).sort()).toEqual(['data', 'pieces', 'state.json']);
  });
});
