// A download is begun under one link, and the user comes back with another.
import { createHash } from 'node:crypto';
import { cpSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { savedLinkOf } from '../../src/download/mirror/fresh-link.js';
import { Workspace } from '../../src/download/store/workspace.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { KiB, noise, sha1 } from './support/content.js';
import { startRawWeb } from './support/raw-web.js';
import { getHere, setEnv, startDownload } from './support/run.js';

const data = noise(300 * KiB);
const HELD = 256 * KiB;
/** The same size, and the same bytes where a resumed download overlaps. */
const sibling = Buffer.concat([noise(9, 2), data.subarray(9)]);
const TAG = { ETag: '"65a1-4b000"' };
const DATE = { 'Last-Modified': 'Mon, 01 Jan 2024 00:00:00 GMT' };
const DIGEST = { 'Repr-Digest': `sha-256=:${createHash('sha256').update(data).digest('base64')}:` };

/** The first reply stalls after one piece. Later ones are of `second`. */
async function begun(path: string, headers: object, second = data, secondHeaders = headers, login = '') {
  const web = await startRawWeb(({ number, reply, file }) =>
    number === 1
      ? reply(200, data.subarray(0, HELD), { 'Content-Length': data.length, ...headers })
      : file(second, secondHeaders),
  );
  const first = await startDownload(web.origin.replace('//', `//${login}`) + path);
  await until(() => first.download.picker?.store.heldCount);
  const [folder] = readdirSync(first.out);
  const again = async (url: string) => {
    const { stdout, stderr } = await getHere(url, { out: first.out, json: true });
    const result = JSON.parse(stdout);
    expect(readFileSync(result.path).equals(second)).toBe(true);
    return { ...result, stderr, hidden: readdirSync(first.out).filter((name) => name.startsWith('.')) };
  };
  return { web, first, folder, again };
}

test.for([
  ['a tag', '/f?Signature=a&Expires=1&id=7', '/f?id=7&Expires=2&Signature=b', TAG],
  ['a tag', '/f?X-Amz-Date=1&X-Amz-Signature=a', '/f?X-Amz-Date=2&X-Amz-Signature=b', TAG],
  ['a tag', '/f.iso?md5=a&e=1', '/f.iso?md5=b&e=2', TAG],
  ['a tag that is a hash', '/key1/f', '/key2/f', { ETag: `"${'ab'.repeat(16)}"` }],
  ['a checksum', '/key1/f?v=1', '/key2/f?v=2', DIGEST],
])('%s proves that %s and %s are one file, and one request fetches the rest', async ([, old, fresh, headers]) => {
  const { web, first, again } = await begun(old, headers);
  await first.stop();
  expect(await again(web.origin + fresh)).toMatchObject({
    resumedBytes: HELD,
    hidden: [],
    stderr: expect.not.stringContaining('note'),
  });
  expect(web.requests).toHaveLength(2);
});

test.for([
  ['no validator', '/f?sig=b', {}, sibling, {}],
  ['only a date', '/f?sig=b', DATE, sibling, DATE],
  ['a weak tag', '/f?sig=b', { ETag: 'W/"a"' }, sibling, { ETag: 'W/"a"' }],
  ['another tag', '/f?sig=b', TAG, sibling, { ETag: '"b"' }],
  ['the same tag for another file', '/f?sig=b&id=2', TAG, sibling, TAG],
  ['the same tag for a key that may choose the file', '/f?sig=b&key=2', TAG, sibling, TAG],
  ...['design', 'author', 'sku'].map((key) => [
    `the same tag for another ${key}`,
    `/f?sig=b&${key}=2`,
    TAG,
    sibling,
    TAG,
  ]),
  ['the same tag at another path', '/v2/f?sig=b', TAG, sibling, TAG],
  ['the same tag, and other bytes', '/f?sig=b', TAG, noise(data.length, 2), TAG],
])('with %s, the old data is left whole and is named', async ([, fresh, before, second, after]) => {
  const { web, first, folder, again } = await begun('/f?sig=a', before, second, after);
  await first.stop();
  const { resumedBytes, hidden, stderr } = await again(web.origin + fresh);
  expect([resumedBytes, hidden, stderr]).toEqual([0, [folder], expect.stringContaining(`${folder} holds 256.0 KiB`)]);
  expect(readFileSync(join(first.out, folder, 'data')).equals(data.subarray(0, HELD))).toBe(true);
});

test('a slice that is called 200 is not taken for the whole of another file', async () => {
  const { web, first } = await begun('/f?sig=a', TAG);
  await first.stop();
  web.close();
  const slicing = await startRawWeb(({ reply, partOf }) => reply(200, data.subarray(partOf(data).start), TAG));
  setEnv({ http_proxy: slicing.origin });
  await getHere(`${web.origin}/f?sig=b`, { out: first.out });
  expect([slicing.requests.length, readFileSync(join(first.out, 'f')).equals(data)]).toEqual([2, true]);
});

test('data that another run is at work on is not taken', async () => {
  const { web, folder, again } = await begun('/f?sig=a', TAG);
  expect(await again(`${web.origin}/f?sig=b`)).toMatchObject({ resumedBytes: 0, hidden: [folder] });
});

test('neither a password nor a signature is stored, and a new password resumes', async () => {
  const { web, first, folder, again } = await begun('/f?sig=secret', DATE, data, DATE, 'me:secret@');
  await first.stop();
  expect(readFileSync(join(first.out, folder, 'state.json'), 'utf8')).not.toContain('secret');
  expect(await again(`http://me:new@127.0.0.1:${web.port}/f?sig=secret`)).toMatchObject({ resumedBytes: HELD });
});

test("another user's file at the same path is neither waited for nor resumed", async () => {
  const { web, first, again } = await begun('/f', TAG, sibling, TAG, 'me:secret@');
  const url = `http://you:secret@127.0.0.1:${web.port}/f`;
  expect(await again(url)).toMatchObject({ resumedBytes: 0 });
  await first.stop();
  expect(await again(url)).toMatchObject({ resumedBytes: 0 });
});

test('a folder that is named after the URL with its password resumes', async () => {
  const { web, first, folder, again } = await begun('/f', DATE, data, DATE, 'me:secret@');
  const url = `http://me:secret@127.0.0.1:${web.port}/f`;
  await first.stop();
  renameSync(join(first.out, folder), join(first.out, `.osqh-${sha1(Buffer.from(url)).toString('hex').slice(0, 16)}`));
  expect(await again(url)).toMatchObject({ resumedBytes: HELD, hidden: [] });
});

test('the stored sample with a link is found by a fresh one', () => {
  const folder = join(scratchDir(), '.osqh-0123456789abcdef');
  cpSync(new URL('../fixtures/stored/download-v1-link', import.meta.url), folder, { recursive: true });
  writeFileSync(join(folder, 'data'), data.subarray(0, HELD));
  const link = savedLinkOf(new URL('https://files.example/f.iso?id=7&Signature=new'), 'f.iso');
  const workspace = new Workspace(join(folder, '..'), { identity: 'fresh', link }, () => {});
  expect(workspace.findLeftover()).toMatchObject({ folder, heldBytes: HELD });
});
