// Honest replies that look wrong, and wrong ones that look honest.
import { readdirSync } from 'node:fs';
import { brotliCompressSync, deflateRawSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { legacyCodePage, legacyDecoder } from '../../src/download/code-pages.js';
import { MAX_TRAILER_BYTES } from '../../src/download/http/body.js';
import { fileNameIn } from '../../src/download/http/disposition.js';
import { noise, urnHash } from './support/content.js';
import { startRawWeb } from './support/raw-web.js';
import { startDownload, torrentFile } from './support/run.js';

const data = noise(600_000);
const packed = gzipSync(data);
const edited = Buffer.concat([noise(9, 3), data.subarray(9, -9), noise(9, 3)]);
const PAGE = '<!DOCTYPE html><html><body>Please log in.</body></html>';
const typed = (type: string) => ({ 'Content-Type': type });
const named = (name: string) => ({ 'Content-Disposition': `attachment; filename=${name}` });
const [HTML, GZIP] = [typed('text/html'), { 'Content-Encoding': 'gzip' }];
const CUT = 400_000;

async function fetchFrom(answer, source: string | ((origin: string) => string)) {
  const web = await startRawWeb(answer);
  const run = await startDownload(typeof source === 'string' ? web.origin + source : source(web.origin));
  const outcome = await run.settle();
  return { ...run, web, said: `${outcome.message}: ${run.sources()[0].note}` };
}

const magnet = (bytes: Buffer, rest: string) => (origin: string) =>
  `magnet:?xt=urn:sha1:${urnHash(bytes)}${rest.replaceAll('@', origin)}`;

describe('is not saved', () => {
  test.for([
    ['a page that is packed', '/f.iso', gzipSync(PAGE), GZIP, 'a web page'],
    ['a page that is packed like the file', '/a.tgz', gzipSync(PAGE), GZIP, 'a web page'],
    ['a page in Brotli', '/f.iso', brotliCompressSync(PAGE), { 'Content-Encoding': 'br' }, 'a web page'],
    ['a page under a name of its own', '/f.iso', PAGE, { ...HTML, ...named('login.html') }, 'a web page'],
    ['a page for a file named in the query', '/get.php?file=f.iso', PAGE, HTML, 'a web page'],
    ['a page for a part of an archive', '/a.7z.001', PAGE, HTML, 'a web page'],
    ['a page in UTF-16', '/f.iso', Buffer.from(`\ufeff${PAGE}`, 'utf16le'), HTML, 'a web page'],
    ['a page after a warning', '/d.csv', `Warning: x${PAGE}`, HTML, 'a web page'],
    ['a line of text', '/f.zip', 'Link expired', typed('text/plain'), 'a message'],
    ['JSON with no type', '/f.zip', '{"error":1}', {}, 'a message'],
    ['ranges in a multipart body', '/f.iso', data, typed('multipart/byteranges; boundary=b'), 'no valid'],
    ['half of a .gz file', '/a.tar.gz', packed.subarray(0, CUT), GZIP, 'does not unpack'],
  ])('%s', async ([, path, body, headers, reason]) => {
    const { said, out } = await fetchFrom(({ reply }) => reply(200, body, headers), path);
    expect([said, readdirSync(out).filter((name) => name[0] !== '.')]).toEqual([expect.stringContaining(reason), []]);
  });

  test.for([
    ['/a.tar.gz', packed.subarray(0, CUT), GZIP, 'does not unpack'],
    ['/f.iso', Buffer.alloc(0), GZIP, 'may be cut short'],
    ['/a.bz2', data, { 'Content-Encoding': 'bzip2' }, 'may be cut short'],
  ])('an encoded %s that ends with the connection, and not by itself', async ([path, body, headers, reason]) => {
    expect((await fetchFrom(({ untilClose }) => untilClose(body, headers), path)).said).toContain(reason);
  });
});

describe('a link whose name tells nothing', () => {
  const page = (inside: string) => `<!DOCTYPE html><html><head><!--${' '.repeat(9000)}-->${inside}</html>`;
  test.for([
    ['/download.php?id=7', page('<p>Sorry'), HTML],
    ['/files/7/download', page(''), HTML],
    ['/index.php?action=download&id=7', page(''), HTML],
    ['/f.php?id=7', page('<input name=p type="password">'), HTML],
    ['/f.php?id=7', gzipSync(page('<title>Link expired</title>')), { ...HTML, ...GZIP }],
    ['/f?id=7', page('<meta http-equiv=refresh content="5; url=/f.zip">'), HTML],
    ['/f?id=7', '{"error":"no such file"}', typed('application/json')],
    ['/f?id=7', '<?xml version="1.0"?>\n<Error><Code>AccessDenied', typed('application/xml')],
  ])('%s does not save what stands in the way (%#)', async ([path, body, headers]) => {
    expect((await fetchFrom(({ reply }) => reply(200, body, headers), path)).said).toContain('in place of the file');
  });

  test.for([
    ['/article.php?id=7', page('<title>Errors in routing</title>'), HTML, 'article.php'],
    ['/download.php?id=7', page(''), { ...HTML, ...named('report.html') }, 'report.html'],
    ['/download.php?id=7', data, HTML, 'download.php'],
    ['/api?id=7', '{"error":null,"rows":[]}', typed('application/json'), 'api'],
    ['/get/7/', data, named('a.iso'), 'a.iso'],
    ['/releases/latest/', data, typed('application/octet-stream'), 'latest'],
  ])('%s saves what may be wanted (%#)', async ([path, body, headers, name]) => {
    await (await fetchFrom(({ reply }) => reply(200, body, headers), path)).expectTree({ [name]: Buffer.from(body) });
  });

  test.for([
    [PAGE, HTML],
    [PAGE, {}],
    ['[{"name":"a.iso"}]', typed('application/json')],
  ])('does not save the listing of a folder (%#)', async ([body, headers]) => {
    expect((await fetchFrom(({ reply }) => reply(200, body, headers), '/pub/')).said).toMatch(/listing|web page/);
  });
});

describe('a checksum', () => {
  // The CRC is the check value of RFC 3720's polynomial, E3069283, and the MD5 is md5sum's.
  const [right, wrong] = [Buffer.from('123456789'), Buffer.from('123456780')];
  const [CRC, MD5] = ['crc32c=4waSgw==', 'md5=JfnnlDI7RTiF9RgfG2JNCw=='];
  const trailer = `0\r\nServer-Timing: a\r\nContent-Digest: ${MD5.replace(/=(.*)/, '=:$1:')}\r\n\r\n`;
  test.for([
    ['x-goog-hash', (body) => (it) => it.file(body, { 'x-goog-hash': [CRC, MD5] })],
    ['x-goog-hash, as a CRC', (body) => (it) => it.file(body, { 'x-goog-hash': CRC })],
    ['a trailer', (body) => (it) => it.chunked(200, body, {}, trailer)],
    ['the trailer of a range', (body) => (it) => it.chunked(206, body, { 'Content-Range': 'bytes 0-8/9' }, trailer)],
  ])('in %s is checked', async ([, serving]) => {
    await (await fetchFrom(serving(right), '/f')).expectTree({ f: right });
    expect((await fetchFrom(serving(wrong), '/f')).said).toContain('did not match its checksum');
  });

  test.for([
    [
      'is of what Google stores packed',
      (it) => it.file(wrong, { 'x-goog-hash': CRC, 'x-goog-stored-content-encoding': 'gzip' }),
    ],
    [
      'comes after too long a trailer',
      (it) => it.chunked(200, wrong, {}, trailer.replace('a', 'a'.repeat(MAX_TRAILER_BYTES))),
    ],
  ])('is passed over if it %s', async ([, answer]) => {
    await (await fetchFrom(answer, '/f')).expectTree({ f: wrong });
  });
});

describe('is saved as it is sent', () => {
  test.for([
    ['feed.xml', '<?xml version="1.0"?><rss/>', HTML],
    ['report.xls', PAGE, { ...HTML, ...named('report.xls') }],
    ['a.pdf', '%PDF-1.4\n1 0 obj', HTML],
    ['a.torrent', 'd8:announce3:url', HTML],
    ['a.bin', 'abc'.repeat(9000), HTML],
    ['empty.txt', '', GZIP],
    ['page.html.gz', gzipSync(PAGE), { ...HTML, ...GZIP }],
    ['data.json.gz', gzipSync('{"a":1}'), { ...typed('application/json'), ...GZIP }],
    ['latest', packed, { ...typed('application/x-gzip'), ...GZIP }],
    ['a.bz2', data, { 'Content-Encoding': 'x-bzip2' }],
    ['f.iso', data, { 'Content-Encoding': 'application/octet-stream' }],
  ])('%s', async ([name, body, headers]) => {
    const run = await fetchFrom(({ reply }) => reply(200, body, headers), `/${name}`);
    await run.expectTree({ [name]: Buffer.from(body) });
  });

  test.for([
    [Buffer.from(PAGE), HTML],
    [data, { 'Content-Encoding': 'compress' }],
  ])('whatever has the right hash (%#)', async ([body, headers]) => {
    const run = await fetchFrom(({ file }) => file(body, headers), magnet(body, '&dn=a.txt&ws=@/a.txt'));
    await run.expectTree({ 'a.txt': body });
  });
});

test.for([
  ['packs it and calls it HTML', ({ reply }) => reply(200, packed, { ...HTML, ...GZIP })],
  ['packs it and leaves its length in', ({ chunked }) => chunked(200, packed, { ...GZIP, 'Content-Length': 600_000 })],
  ['forbids ranges', ({ headers, reply, file }) => (headers.Range ? reply(403) : file(data))],
  ['fails at ranges', ({ headers, reply, file }) => (headers.Range ? reply(500) : file(data))],
])('a file comes from a server that %s', async ([, answer]) => {
  await (await fetchFrom(answer, '/f.iso')).expectTree({ 'f.iso': data });
});

test('a file comes from a server whose ranges are shorter than the overlap', async () => {
  const small = noise(5000);
  const answer = ({ partOf, reply }) => {
    const { start } = partOf(small);
    const part = small.subarray(start, start + 500);
    reply(206, part, { 'Content-Range': `bytes ${start}-${start + part.length - 1}/${small.length}` });
  };
  await (await fetchFrom(answer, '/f.iso')).expectTree({ 'f.iso': small });
});

describe.each([
  ['a date in place of the tag', { ETag: '"a"' }, { 'Last-Modified': 'Tue, 02 Jan 2024 00:00:00 GMT' }, 'f'],
  ['another name', named('v1'), named('v2'), 'v2'],
])('a rest that comes with %s', (_, before, after, newName) => {
  const serving = (second: Buffer) => (exchange) =>
    exchange.number === 1 ? exchange.file(data, before, CUT) : exchange.file(second, after);

  test('is not joined to the start of another version', async () => {
    await (await fetchFrom(serving(edited), '/f')).expectTree({ [newName]: edited });
  });

  test('is taken if all that is held agrees', async () => {
    const run = await fetchFrom(serving(data), '/f');
    await run.expectTree({ [newName.replace('v2', 'v1')]: data });
    expect(run.web.requests).toHaveLength(3);
  });
});

test('a rest that a redirect finds elsewhere, with no validator, is not joined to another version', async () => {
  const answer = ({ url, number, reply, file }) => {
    if (url === '/f') return reply(302, '', { Location: number === 1 ? '/v1/f' : '/v2/f' });
    return url === '/v1/f' ? file(data, {}, CUT) : file(edited);
  };
  await (await fetchFrom(answer, '/f')).expectTree({ f: edited });
});

test('a short slice that is called 200 is not taken for a new version', async () => {
  const answer = ({ number, file, reply, partOf }) =>
    number === 1 ? file(data, {}, CUT) : reply(200, data.subarray(partOf(data).start).subarray(0, 9000));
  expect((await fetchFrom(answer, '/f')).said).toContain('sent a part of the file as if it were the whole');
});

test("a page is not saved from a server that began with a servent's refusal", async () => {
  const answer = ({ number, reply }) => reply(number === 1 ? 503 : 200, PAGE, { ...HTML, Server: 'LimeWire' });
  expect((await fetchFrom(answer, '/get/1/f.iso')).said).toContain('sent a web page');
});

test.for([
  ['in chunks', ({ chunked }) => chunked(200, data)],
  ['packed', ({ reply }) => reply(200, packed, GZIP)],
])('a web server may serve a file by its hash, %s', async ([, answer]) => {
  await (await fetchFrom(answer, magnet(data, '&dn=f&xs=@/uri-res/N2R?x'))).expectTree({ f: data });
});

describe('a mirror that packs whatever it sends', () => {
  const tree = { 'album/a': data, 'album/b': noise(5000, 2) };
  test.for([
    ['gzip', gzipSync],
    ['deflate', deflateRawSync],
  ])('serves a torrent in %s', async ([coding, pack]) => {
    const answer = ({ url, chunked }) => chunked(200, pack(tree[url.slice(1)]), { 'Content-Encoding': coding });
    await (await fetchFrom(answer, (origin) => torrentFile(tree, { 'url-list': `${origin}/` }))).expectTree(tree);
  });

  test('serves a magnet link that gives the size, after a broken connection', async () => {
    const answer = ({ number, reply, socket }) => {
      reply(200, number === 1 ? packed.subarray(0, CUT) : packed, { ...GZIP, 'Content-Length': packed.length });
      socket.end();
    };
    await (await fetchFrom(answer, magnet(data, `&dn=f&xl=${data.length}&ws=@/f`))).expectTree({ f: data });
  });
});

test.for([
  ['&xs=@/pub&ws=@/pub', 404],
  ['&ws=@/pub', 500],
])('%s is tried as a folder after a %i', async ([sources, status]) => {
  const answer = ({ url, file, reply }) => (url === '/pub/f' ? file(data) : reply(status));
  await (await fetchFrom(answer, magnet(data, `&dn=f&xl=${data.length}${sources}`))).expectTree({ f: data });
});

test.for([
  "attachment; filename='a.zip'",
  'attachment; filename="a.zip',
  'attachment filename=a.zip',
  'attachment, filename="a.zip"',
  'attachment; filename*0="a."; filename*1="zip"',
  "attachment; filename*0*=UTF-8''a%2E; filename*1*=zip",
])('the name in %s is read', (header) => expect(fileNameIn(header)).toBe('a.zip'));

// The bytes are from Python's codecs.
test.for([
  ['IBM437', '477281e165', 'Grüße'],
  ['cp850', '9d72', 'Ør'],
  ['ANSI_1250', 'a3f3649f', 'Łódź'],
  ['ISO8859_2', 'a3f364bc', 'Łódź'],
  ['EUC_KR', 'c7d1b1db', '한글'],
  ['cp949', '8c63b9e6b0a2c7cf2041c652', '똠방각하 A힣'],
  ['ISO-2022-JP', '1b2442467c4b5c1b2842', '日本'],
  ['MacRoman', '8e', 'é'],
])('the code page %s is known', ([label, hex, text]) => {
  expect(legacyDecoder(legacyCodePage(label))(Buffer.from(hex, 'hex'))).toBe(text);
});
