// The judge of what a variable means is the real curl. Every host here is a name or an address of loopback.
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { createServer as createHttpsServer } from 'node:https';
import { createServer } from 'node:net';
import { join } from 'node:path';
import bencode from 'bencode';
import { generate } from 'selfsigned';
import { describe, expect, test } from 'vitest';
import { withoutSecrets } from '../../src/download/http/urls.js';
import { proxyFor } from '../../src/download/proxy/settings.js';
import { MAX_PROXY_REPLY_BYTES } from '../../src/download/proxy/tunnel.js';
import { requireProgram } from '../support/programs.js';
import { scratchDir } from '../support/scratch.js';
import { digestOf, digestOfFolder, noise, torrentOf, urnHash } from './support/content.js';
import { startOldFtp } from './support/old-ftp.js';
import { startSeeder } from './support/peer.js';
import { startProxy } from './support/proxies.js';
import { startRawWeb } from './support/raw-web.js';
import { getHere, runGet, setEnv, startDownload, torrentFile } from './support/run.js';
import { closedPort, listening, startWeb } from './support/servers.js';

const data = noise(9000);
const tree = { f: data };

const curl = (url: string, env = {}, ...flags: string[]) =>
  new Promise((resolve) =>
    execFile(
      'curl',
      ['-q', '-sSL', '-o', '/dev/null', ...flags, url],
      { env: { PATH: process.env.PATH, ...env } },
      resolve,
    ),
  );

test('a URL goes through the proxy that curl would choose, or through none', async (context) => {
  requireProgram(context, 'curl');
  const [a, b] = [await startProxy({ refusal: '403 No' }), await startProxy({ refusal: '403 No' })];
  const port = await closedPort();
  const cases = [
    ...['http_proxy', 'HTTP_PROXY', 'https_proxy', 'ALL_PROXY'].map((name) => [
      'http://localhost',
      { [name]: a.address },
    ]),
    ...['HTTPS_PROXY', 'http_proxy'].map((name) => ['https://localhost', { [name]: a.address }]),
    ...['ftp_proxy', 'http_proxy'].map((name) => ['ftp://localhost', { [name]: a.address }]),
    ['https://localhost', { https_proxy: `http://${a.address}/`, HTTPS_PROXY: b.address }],
    ['http://localhost', { http_proxy: a.address, all_proxy: b.address }],
    ['http://localhost', { http_proxy: '', all_proxy: b.address }],
    ['http://localhost', { http_proxy: a.address, NO_PROXY: 'localhost' }],
    ['http://localhost', { http_proxy: a.address, NO_PROXY: 'localhost', no_proxy: 'other' }],
    ...[
      ['x.ab.localhost', ['*', 'x, *', '.AB.localhost.', 'b.localhost', '*.localhost', 'y ab.localhost']],
      ['localhost', ['.localhost', `localhost:${port}`, '127.0.0.1']],
      ['127.0.0.9', ['127.0.0.9', '127.0.0.0/29', 'x,127.0.0.8/29', '0.9', 'localhost']],
      ['[::1]', ['::1', '[::1]']],
    ].flatMap(([host, lists]) => lists.map((no_proxy) => [`http://${host}`, { http_proxy: a.address, no_proxy }])),
  ];
  const [byCurl, byUs] = [[], []];
  for (const [server, env] of cases) {
    await curl(`${server}:${port}/`, env);
    byCurl.push([server, env, [a, b].find(({ asked }) => asked.splice(0).length > 0)?.port]);
    byUs.push([server, env, proxyFor(new URL(`${server}:${port}/`), env)?.port]);
  }
  expect(byUs).toEqual(byCurl);
  expect(new Set(byCurl.map(([, , chosen]) => chosen)).size).toBe(3);
  // This is as curl's manual has it. curl 7.88 itself does not match it.
  expect(proxyFor(new URL('http://[::1]/'), { http_proxy: a.address, no_proxy: '::/64' })).toBe(undefined);
});

test.for([
  ['http://me:p%40ss@', 'me:p@ss', 'localhost'],
  ['socks5h://me:p%40ss@', 'me:p@ss', 'localhost'],
  ['socks5://', '', '127.0.0.1'],
  ['socks4a://me@', '', 'localhost'],
  ['socks4://', '', 'localhost'],
])('a proxy at %s is asked what curl asks it', async ([start, login, host], context) => {
  requireProgram(context, 'curl');
  const [proxy, web] = [await startProxy({ login }), await startWeb(tree)];
  const [url, env] = [`http://${host}:${web.port}/pub/f`, { all_proxy: start + proxy.address }];
  expect(await curl(url, env)).toBe(null);
  setEnv(env);
  await (await startDownload(url)).expectTree(tree);
  expect(proxy.asked).toEqual([proxy.asked[0], proxy.asked[0]]);
});

test('HTTPS goes through a tunnel, also to a proxy that has TLS itself, and the certificate is still checked', async () => {
  const extensions = [{ name: 'subjectAltName', altNames: [{ type: 2, value: 'localhost' }] }];
  const { private: key, cert } = await generate([{ name: 'commonName', value: 'localhost' }], {
    keyType: 'ec',
    extensions,
  });
  const { port } = await listening(createHttpsServer({ key, cert }, (_, response) => response.end(data)));
  const [proxy, out, trusted] = [await startProxy({ tls: { key, cert } }), scratchDir(), join(scratchDir(), 'ca')];
  writeFileSync(trusted, cert);
  const env = { https_proxy: `https://localhost:${proxy.port}`, NODE_EXTRA_CA_CERTS: trusted };
  const { code, stderr } = await runGet([`https://localhost:${port}/f`, `https://127.0.0.1:${port}/g`, '--out', out], {
    env,
  });
  expect([code, digestOfFolder(out)]).toEqual([1, digestOf(tree)]);
  expect(stderr).toMatch(/\/g +0 B +has a bad certificate/);
  expect(proxy.asked).toEqual([`CONNECT localhost:${port}`, `CONNECT 127.0.0.1:${port}`]);
});

test('FTP is left to an HTTP proxy, and goes through a SOCKS one twice', async () => {
  const [proxy, ftp] = [await startProxy(), await startOldFtp(data)];
  setEnv({ ftp_proxy: proxy.address });
  await (await startDownload(`${ftp.url}f`)).expectTree({ f: Buffer.from('ftp') });
  setEnv({ ftp_proxy: `socks5://${proxy.address}` });
  await (await startDownload(`${ftp.url}f`)).expectTree(tree);
  expect(proxy.asked).toEqual([`GET ${ftp.url}f`, 'SOCKS5 127.0.0.1', 'SOCKS5 127.0.0.1']);
});

test('each step of a redirect is judged by itself', async () => {
  const [proxy, store] = [await startProxy(), await startWeb(tree)];
  const front = await startRawWeb(({ reply }) => reply(302, '', { Location: `${store.url}f` }));
  setEnv({ http_proxy: proxy.address, no_proxy: 'localhost' });
  await (await startDownload(`http://localhost:${front.port}/f`)).expectTree(tree);
  expect(proxy.asked).toEqual([`GET ${store.url}f`]);
});

test("a servent's URL in a link goes through the proxy too", async () => {
  const [proxy, web] = [await startProxy(), await startRawWeb(({ file }) => file(data))];
  const url = `${web.origin}/uri-res/N2R?urn:sha1:${urnHash(data)}`;
  setEnv({ http_proxy: proxy.address });
  const { code, stderr } = await getHere(`magnet:?xt=urn:sha1:${urnHash(data)}&xs=${url}`, { search: async () => {} });
  expect([code, proxy.asked]).toEqual([0, [`GET ${url}`]]);
  expect(stderr).toContain('note: the Gnutella network is searched and reached directly');
});

describe('the user is told', () => {
  test('that peers go round the proxy, while a tracker goes through it', async () => {
    const seeder = await startSeeder(torrentOf(tree).infoHash, data);
    const tracker = await startRawWeb(({ reply }) => reply(200, Buffer.from(bencode.encode({ peers: '' }))));
    const proxy = await startProxy();
    setEnv({ http_proxy: proxy.address });
    const peers = [{ host: '127.0.0.1', port: seeder.port }];
    const { code, stderr } = await getHere(torrentFile(tree, { announce: `${tracker.origin}/a` }), { peers });
    expect([code, stderr]).toEqual([
      0,
      expect.stringContaining('BitTorrent peers and UDP trackers are reached directly'),
    ]);
    expect(proxy.asked[0]).toContain(`GET ${tracker.origin}/a?`);
  });

  test('that HTTP_PROXY does not count, unless no_proxy covers the server anyway', async () => {
    const url = `${(await startWeb(tree)).url}f`;
    setEnv({ HTTP_PROXY: '127.0.0.1:1' });
    expect((await getHere(url)).stderr).toMatch(/^note: .* http_proxy is not set \(in capitals/);
    setEnv({ no_proxy: '127.0.0.1' });
    expect((await getHere(url)).stderr).not.toContain('note');
  });

  test.for(['http', 'https'])(
    'that the proxy wants another login for %s, and is not shown the password',
    async (scheme) => {
      const proxy = await startProxy({ login: 'me:new' });
      setEnv({ all_proxy: `me:secret@${proxy.address}` });
      const { stderr } = await getHere(`${scheme}://localhost:1/f`);
      expect(stderr).toMatch(/the proxy 127\S+: answered 407.*\nhint: put the proxy's login in all_proxy/);
      expect(stderr).not.toContain('secret');
    },
  );

  test('that it is the proxy that is down, and the server is not tried without it', async () => {
    const web = await startWeb(tree);
    setEnv({ http_proxy: `127.0.0.1:${await closedPort()}` });
    const run = await startDownload(`${web.url}f`);
    await run.settle();
    expect([web.requests, run.sources()]).toMatchObject([
      [],
      [{ note: expect.stringMatching(/^the proxy .* nothing listens/), remedy: expect.stringContaining('http_proxy') }],
    ]);
  });

  test("that a proxy's 503 may mean a wrong link, which is not waited for", async () => {
    setEnv({ http_proxy: (await startProxy({ refusal: '503 Service Unavailable' })).address });
    const run = await startDownload('http://localhost:1/f');
    await run.settle();
    expect(run.sources()).toMatchObject([{ state: 'dropped', remedy: expect.stringContaining('the proxy speaking') }]);
  });

  test('of a proxy that never ends its reply', async () => {
    const { port } = await listening(createServer((socket) => socket.write('H'.repeat(MAX_PROXY_REPLY_BYTES))));
    setEnv({ https_proxy: `127.0.0.1:${port}` });
    expect((await getHere('https://localhost:1/f')).stderr).toContain('sent a reply that is too long');
  });

  test('of a variable that cannot be read', async () => {
    setEnv({ http_proxy: 'me:sec/ret@localhost:3128' });
    expect(await getHere('http://localhost:1/f')).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/^osqh: http_proxy is localhost:3128: expected/),
    });
  });
});

describe('a login in a URL', () => {
  test.for(['me:p%40ss%2F', 'me', ':key', 'me:caf%E9', 'me:a:b', 'me:100%'])(
    'is sent as curl sends it, and follows a redirect as far: %s',
    async (login, context) => {
      requireProgram(context, 'curl');
      const other = await startRawWeb(({ reply }) => reply(302, '', { Location: `${web.origin}/5` }));
      const web = await startRawWeb(({ url, reply, file }) =>
        url === '/5'
          ? file(data)
          : reply(302, '', { Location: { '/f': '/2', '/2': `${web.origin}/3` }[url] ?? `${other.origin}/4` }),
      );
      const sent = () =>
        [web, other].flatMap(({ requests }) => requests.splice(0).map(({ headers }) => headers.Authorization));
      const url = `http://${login}@127.0.0.1:${web.port}/f`;
      await curl(url);
      const byCurl = sent();
      await (await startDownload(url)).expectTree(tree);
      expect([sent(), byCurl.map(Boolean)]).toEqual([byCurl, [true, true, true, false, false]]);
    },
  );

  test.for(['me:p%40ss', 'me'])('is given to an FTP server as curl gives it: %s', async (login, context) => {
    requireProgram(context, 'curl');
    const ftp = await startOldFtp(data);
    const sent = () => ftp.commands.splice(0).filter((line) => /^(USER|PASS)/.test(line));
    await curl(`${ftp.url.replace('//', `//${login}@`)}f`);
    const byCurl = sent();
    await (await startDownload(`${ftp.url.replace('//', `//${login}@`)}f`)).expectTree(tree);
    expect([sent(), byCurl.length]).toEqual([byCurl, 2]);
  });

  test('is in no message, whatever is wrong with the link', async () => {
    const web = await startRawWeb(({ reply }) => reply(401));
    const ftp = await startOldFtp(data, { answers: { PASS: () => '500 PASS secret not understood' } });
    const at = `127.0.0.1:${web.port}`;
    const links = [
      ...['secret', 'secret@x', 'secret/x', 'secret?x', 'secret#x'].map((password) => `http://me:${password}@${at}/f`),
      ...[`gopher://me:secret@${at}/f`, `me:secret@${at}/f`, `ftp://me:secret@${at}/`, `ftp://me:secret%0A@${at}/f`],
      ...[`http:/me:secret@${at}/f`, `"http://me:secret@${at}/f`, `[http://me:secret@${at}/f]`],
      ...[`a,http://me:secret@${at}/f`, `http://${at}/f?X-Amz-Signature=secret&id=7&access_token=secret`],
      `${ftp.url.replace('//', '//me:secret@')}f`,
      `magnet:?xt=urn:sha1:${urnHash(data)}&xs=${encodeURIComponent(`http://me:secret@${at}/f`)}&ws=http://me:secret/x@${at}/`,
    ];
    const { stdout, stderr } = await getHere(links, { json: true });
    expect(stdout + stderr + (await getHere([], { inputs: [links[0]] })).stderr).not.toContain('secret');
    expect(stderr).toContain(`${links.length} of ${links.length} were not saved`);
    expect(stderr).toContain('hint: check the user and the password');
  });

  test('is not confused with an @ in the path', () => {
    expect(withoutSecrets('https://host:8443/@scope/a@1.tgz')).toBe('https://host:8443/@scope/a@1.tgz');
  });
});
