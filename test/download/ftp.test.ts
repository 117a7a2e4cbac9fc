import bencode from 'bencode';
import { expect, test } from 'vitest';
import { noise, torrentOf } from './support/content.js';
import { startOldFtp } from './support/old-ftp.js';
import { saveTorrent, startDownload } from './support/run.js';

const data = noise(9000);

test.for(['0,0,0,0', '127,0,0,77'])('a server behind NAT may give %s as its address', async (pasvAddress) => {
  await (await startDownload(`${(await startOldFtp(data, { pasvAddress })).url}f`)).expectTree({ f: data });
});

test('a server need not give a size, and is logged in to once', async () => {
  const ftp = await startOldFtp(data, { answers: { SIZE: () => '502 unknown' } });
  await (await startDownload(`${ftp.url}f`)).expectTree({ f: data });
  expect(ftp.commands.filter((line) => /^(USER|RETR)/.test(line))).toHaveLength(2);
});

test('a server may forbid SIZE and fail at MDTM', async () => {
  const ftp = await startOldFtp(data, { answers: { SIZE: () => '550 not allowed', MDTM: () => '451 failed' } });
  await (await startDownload(`${ftp.url}f`)).expectTree({ f: data });
});

test('a file that changes during its transfer is fetched again', async () => {
  const newer = noise(data.length, 2);
  let transfers = 0;
  const content = () => (transfers++ === 0 ? Buffer.concat([data.subarray(0, 10), newer.subarray(10)]) : newer);
  const ftp = await startOldFtp(data, {
    content,
    answers: { MDTM: () => `213 2024010100000${Math.min(1, transfers)}` },
  });
  const run = await startDownload(`${ftp.url}f`);
  await run.settle();
  await run.expectTree({ f: newer });
});

test('a name in a legacy code page is asked for in its own bytes', async () => {
  const ftp = await startOldFtp(data);
  const info = { ...torrentOf({ f: data }).info, name: Buffer.from('caf\xe9', 'latin1') };
  const torrent = saveTorrent(Buffer.from(bencode.encode({ info, 'url-list': ftp.url })));
  await (await startDownload(torrent)).expectTree({ café: data });
  expect(ftp.commands).toContain('RETR caf\xe9');
});
