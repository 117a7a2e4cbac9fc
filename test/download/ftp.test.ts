import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import bencode from 'bencode';
import { expect, test } from 'vitest';
import { noise, torrentOf } from './support/content.js';
import { saveTorrent, startDownload } from './support/run.js';
import { listening } from './support/servers.js';

const data = noise(9000);

/** A server with no EPSV and no REST. `answers` replace its own, by verb. Text is Latin-1. */
async function startOldFtp({ pasvAddress = '127,0,0,1', answers = {}, content = () => data } = {}) {
  const commands = [];
  const server = createServer(async (socket) => {
    const say = (line: string) => socket.write(`${line}\r\n`);
    const usual = { USER: '331 more', PASS: '230 in', TYPE: '200 ok', SIZE: `213 ${data.length}` };
    let channel;
    say('220 hello');
    createInterface(socket.setEncoding('latin1'))
      .on('error', () => {})
      .on('line', async (line) => {
        const [verb] = line.split(' ');
        commands.push(line);
        if (answers[verb]) return say(answers[verb]());
        if (verb === 'PASV') {
          const passive = createServer();
          channel = new Promise((resolve) => passive.once('connection', resolve));
          const { port } = await listening(passive);
          say(`227 Entering Passive Mode (${pasvAddress},${port >> 8},${port & 255})`);
        } else if (verb === 'RETR') {
          say('150 sending');
          (await channel).end(content(), () => say('226 sent'));
        } else say(usual[verb] ?? '502 unknown');
      });
  });
  return { url: `ftp://127.0.0.1:${(await listening(server)).port}/`, commands };
}

test.for(['0,0,0,0', '127,0,0,77'])('a server behind NAT may give %s as its address', async (pasvAddress) => {
  await (await startDownload(`${(await startOldFtp({ pasvAddress })).url}f`)).expectTree({ f: data });
});

test('a server need not give a size, and is logged in to once', async () => {
  const ftp = await startOldFtp({ answers: { SIZE: () => '502 unknown' } });
  await (await startDownload(`${ftp.url}f`)).expectTree({ f: data });
  expect(ftp.commands.filter((line) => /^(USER|RETR)/.test(line))).toHaveLength(2);
});

test('a server may forbid SIZE and fail at MDTM', async () => {
  const ftp = await startOldFtp({ answers: { SIZE: () => '550 not allowed', MDTM: () => '451 failed' } });
  await (await startDownload(`${ftp.url}f`)).expectTree({ f: data });
});

test('a file that changes during its transfer is fetched again', async () => {
  const newer = noise(data.length, 2);
  let transfers = 0;
  const content = () => (transfers++ === 0 ? Buffer.concat([data.subarray(0, 10), newer.subarray(10)]) : newer);
  const ftp = await startOldFtp({ content, answers: { MDTM: () => `213 2024010100000${Math.min(1, transfers)}` } });
  const run = await startDownload(`${ftp.url}f`);
  await run.settle();
  await run.expectTree({ f: newer });
});

test('a name in a legacy code page is asked for in its own bytes', async () => {
  const ftp = await startOldFtp();
  const info = { ...torrentOf({ f: data }).info, name: Buffer.from('caf\xe9', 'latin1') };
  const torrent = saveTorrent(Buffer.from(bencode.encode({ info, 'url-list': ftp.url })));
  await (await startDownload(torrent)).expectTree({ café: data });
  expect(ftp.commands).toContain('RETR caf\xe9');
});
