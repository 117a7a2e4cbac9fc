// Messages that name a stranger in every place and form that we know of. They are laid out here by hand, so that a
// blind spot of the project's own codecs cannot hide in them.
import { deflateSync, inflateSync } from 'node:zlib';

/** The bytes of a message. Text is Latin-1, a number is one byte, and lists are joined. */
export const bytes = (...parts): Buffer =>
  Buffer.concat(
    parts.flat(9).map((part) => (typeof part === 'number' ? Buffer.of(part) : Buffer.from(part, 'latin1'))),
  );
const short = (value: number) => [value & 0xff, value >> 8];

export const STRANGER_V6 = '2001:2::5eed:f00d';
export const STRANGER_NAME = 'stranger.invalid';
const V6 = Buffer.from('2001000200000000000000005eedf00d', 'hex');
export const GUID = Buffer.alloc(16, 0x47);

function ggep(...fields: [id: string, value: unknown, layer?: 'deflated'][]) {
  const encoded = fields.map(([id, value, layer], index) => {
    const stored = layer ? deflateSync(bytes(value)) : bytes(value);
    const flags = (index === fields.length - 1 ? 0x80 : 0) | (layer ? 0x20 : 0) | id.length;
    return [flags, id, stored.length > 63 ? [0x80 | (stored.length >> 6)] : [], 0x40 | (stored.length & 63), stored];
  });
  return bytes(0xc3, encoded);
}

/** `ip` must have no 0 among its numbers, nor `port` among its two bytes. */
export function strangerMessages({ ip, port }: { ip: string; port: number }) {
  const v4 = ip.split('.').map(Number);
  const [host, host6] = [bytes(v4, short(port)), bytes(V6, short(port))];
  const muid = (number: number) => bytes(v4, Buffer.alloc(9, number), short(port), 0);
  const message = (number: number, type: number, hops: number, ...payload) =>
    bytes(muid(number), type, 3, hops, short(bytes(payload).length), 0, 0, payload);
  const text = `see ${ip} or ${STRANGER_V6} or http://${STRANGER_NAME}/x`;
  const xml = `<?xml version="1.0"?><a action="http://${ip}:${port}/" b="http://[${STRANGER_V6}]/"/>`;
  const lists = (layer?: 'deflated') =>
    ggep(
      ...['IPP', 'PUSH', 'ALT', 'IP', 'A', 'DHTIPP', 'NEW'].map((id) => [id, [host, host], layer] as never),
      ...['IPP6', 'PUSH6', 'ALT6', 'A6'].map((id) => [id, host6, layer] as never),
      ...['6', 'GTKG.IPV6'].map((id) => [id, V6, layer] as never),
      ...['HNAME', 'UDPHC', 'PHC'].map((id) => [id, STRANGER_NAME, layer] as never),
    );
  const entry = (...extensions) => [1, 0, 0, 0, 9, 0, 0, 0, `blue moon ${text}`, 0, extensions, 0];
  const hit = (number: number, hops: number, entries: unknown[], ...trailer) =>
    message(number, 0x81, hops, entries.length, short(port), v4, 0, 0, 0, 0, entries, trailer, GUID);
  const trailer = (privateBytes: unknown, metadata: unknown = []) => {
    return ['RAZA', 4, 0x3c, 0x21, short(bytes(metadata).length), privateBytes, metadata];
  };
  const vendor = (id: string, selector: number, version: number, ...body) =>
    message(9, 0x31, 0, id, short(selector), short(version), body);
  const [OOB, NO_OOB] = [
    [0x84, 0],
    [0x80, 0],
  ];

  return {
    /** The OOB query that most of the hits answer. */
    query: message(1, 0x80, 1, OOB, 'blue moon', 0, ggep(['SO', ''])),
    played: {
      'a ping': message(2, 0x00, 0, lists()),
      "a neighbour's pong": message(2, 0x01, 0, short(port), v4, Buffer.alloc(8, 1), lists()),
      'a relayed pong with deflated lists': message(2, 0x01, 2, short(port), v4, Buffer.alloc(8, 1), lists('deflated')),
      'a pong with bytes after its block': message(2, 0x01, 1, short(port), v4, Buffer.alloc(8, 1), lists(), host),
      'a push': message(3, 0x40, 1, GUID, 1, 0, 0, 0, host, ggep(['6', V6], ['TLS', ''])),
      "a neighbour's OOB query": message(4, 0x80, 0, OOB, 'blue moon', 0),
      'a query with the flag cleared': message(5, 0x80, 1, NO_OOB, 'blue moon', 0, ggep(['SO', ''])),
      'an IPv6 query': message(6, 0x80, 1, OOB, 'blue moon', 0, ggep(['6', V6], ['I6', ''])),
      'a query with text, XML and two blocks': message(7, 0x80, 1, OOB, text, 0, xml, 0x1c, lists(), 0x1c, lists(), 0),
      'a query with a block after its NUL': message(8, 0x80, 1, OOB, 'blue moon', 0, 'urn:', 0, lists()),
      'a query with a broken block': message(10, 0x80, 1, OOB, 'blue moon', 0, lists().subarray(0, -3)),
      "a neighbour's hit": hit(1, 0, [entry(ggep(['ALT', host]))], trailer([0, lists()], [xml, 0])),
      'a hit with deflated lists and XML': hit(
        1,
        2,
        [entry()],
        trailer(lists('deflated'), ['{deflate}', deflateSync(xml, { level: 0 })]),
      ),
      'a hit with XML and a URL in an entry': hit(1, 1, [entry(xml), entry(ggep(['u', text]))], trailer([])),
      'a hit with two blocks and private bytes': hit(1, 1, [entry('a')], trailer([0, host, lists(), lists(), host])),
      'a hit with a block behind a false start': hit(1, 1, [entry('b')], trailer([0xc3, 0, lists()])),
      'a hit with a field given twice': hit(1, 1, [entry('c')], trailer(ggep(['PUSH', host], ['PUSH', host]))),
      'a hit with long open data': hit(1, 1, [entry('d')], 'BEAR', 10, 0x3c, 0x21, 0, 0, host),
      'a hit with a broken trailer': hit(1, 1, [entry('e')], 'LIME', 200, host),
      'a hops flow with bytes after it': vendor('BEAR', 4, 1, 7, host),
    },
    leftOut: {
      'a redirected TCP connect-back': vendor('LIME', 7, 1, host),
      'a redirected UDP connect-back': vendor('LIME', 8, 1, GUID, host),
      'a TCP connect-back': vendor('BEAR', 7, 1, short(port)),
      'a UDP connect-back': vendor('GTKG', 7, 2, short(port)),
      "a push proxy's answer": vendor('LIME', 22, 2, host),
      'a HEAD pong': vendor('LIME', 24, 1, 0, 0, host),
      'an unknown vendor message': vendor('WXYZ', 1, 1, host),
      'a DHT message': message(9, 0x44, 0, host),
      'a Bye': message(9, 0x02, 0, 200, 0, `Bye\r\nX-Try-Ultrapeers: ${ip}:${port}\r\n\r\n`, 0),
    },
    /** The forms of the stranger that `data` holds, also behind a zlib header. */
    tracesIn(data: Buffer) {
      const forms = { ipv4: bytes(v4), ipv6: V6.subarray(12), ip, STRANGER_V6, STRANGER_NAME };
      const layers = [data, ...inflatedParts(data)];
      return Object.keys(forms).filter((form) => layers.some((layer) => layer.includes(forms[form])));
    },
  };
}

function inflatedParts(data: Buffer) {
  return [...data.keys()].flatMap((at) => {
    try {
      return data[at] === 0x78 ? [inflateSync(data.subarray(at))] : [];
    } catch {
      return [];
    }
  });
}
