import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { type Endpoint, formatEndpoint } from '../../../src/wire/address.js';
import { muidOf, uint16 } from '../../../src/wire/message.js';
import { encodePush, parsePush } from '../../../src/wire/push.js';
import { toBase32 } from '../../../src/wire/urn.js';
import { encodeClaim, encodeVendor } from '../../../src/wire/vendor.js';
import { counted, linkTo, listen, openTo, openUdp, startNode } from '../../support/node.js';
import { requireProgram } from '../../support/programs.js';
import { newMuid } from '../../support/scripted-peer.js';
import { until } from '../../support/wait.js';
import { forward, hitFor, oobQuery, RESPONDER, SHA1 } from '../support.js';

const DOWNLOADER = { ip: '127.0.0.8', port: 7000 };
const X_NODE = `X-Node: ${formatEndpoint(DOWNLOADER)}`;

async function curl({ address }: { address: Endpoint }, path: string, ...flags: string[]) {
  const url = `http://${formatEndpoint(address)}${path}`;
  return (await promisify(execFile)('curl', ['-q', '-sSi', '--noproxy', '*', ...flags, url])).stdout;
}

/** A node that has delivered one hit by UDP. */
async function afterDelivery() {
  const node = await startNode({ osqhDelay: 0 });
  const [upstream, responder, querier] = [await linkTo(node), await linkTo(node), await openUdp()];
  const query = await forward(oobQuery(querier.address), upstream, responder);
  const guid = newMuid();
  responder.send(hitFor(query, { guid }));
  await querier.take('indication');
  querier.send(encodeClaim(muidOf(query), { count: 1, token: undefined, acceptsCompression: false }), node.address);
  await querier.take('exhaustion');
  return { node, responder, querier, guid };
}

describe('the push proxy', () => {
  test('takes both URL forms for a leaf that asked, until it leaves', async (context) => {
    requireProgram(context, 'curl');
    const node = await startNode();
    const leaf = await linkTo(node, { role: 'leaf' });
    const guid = newMuid();
    leaf.send(encodeVendor('pushProxyRequest', 2, { muid: guid }));
    await leaf.take('pushProxyAck');

    const byHex = `/gnet/push-proxy?guid=${guid.toString('hex').toUpperCase()}&file=7`;
    for (const [path, fileIndex] of [
      [byHex, 7],
      [`/gnutella/push-proxy?ServerID=${toBase32(guid)}`, 0],
    ] as const) {
      expect(await curl(node, path, '-H', X_NODE)).toMatch(/^HTTP\/1.1 202 /);
      expect(parsePush(await leaf.take('push'))).toEqual({ serventGuid: guid, fileIndex, downloader: DOWNLOADER });
    }
    leaf.close();
    await until(() => node.core.leaves.size === 0);
    expect(await curl(node, byHex, '-H', X_NODE)).toMatch(/^HTTP\/1.1 410 /);
  });

  test('reaches the responder of a diverted hit, from HTTP and from UDP', async (context) => {
    requireProgram(context, 'curl');
    const { node, responder, querier, guid } = await afterDelivery();
    const push = { serventGuid: guid, fileIndex: 0, downloader: DOWNLOADER };
    expect(await curl(node, `/gnet/push-proxy?guid=${guid.toString('hex')}`, '--head', '-H', X_NODE)).toMatch(/ 202 /);
    expect(parsePush(await responder.take('push'))).toEqual(push);
    querier.send(encodePush({ muid: newMuid() }, push), node.address);
    expect(parsePush(await responder.take('push'))).toEqual(push);
  });

  test('answers 400 to what it cannot use', async (context) => {
    requireProgram(context, 'curl');
    const node = await startNode();
    const path = `/gnet/push-proxy?guid=${'ab'.repeat(16)}`;
    for (const [url, header] of [
      [path, 'X-Other: 1'],
      [path, 'X-Node: name.invalid:1'],
      [path, 'X-Node: 0.0.0.0:1'],
      [`${path}&file=-1`, X_NODE],
      ['/gnet/push-proxy?guid=%zz', X_NODE],
    ] as const) {
      expect(await curl(node, url, '-H', header), `${url} ${header}`).toMatch(/^HTTP\/1.1 400 /);
    }
  });
});

test('a download that LimeWire misdirects gets 503 and the real source', async (context) => {
  requireProgram(context, 'curl');
  const { node } = await afterDelivery();
  for (const answer of [
    await curl(node, `/uri-res/N2R?urn:sha1:${SHA1}`, '-r', '0-99'),
    await curl(node, `/uri-res/N2R?urn%3Asha1%3A${SHA1.toLowerCase()}`, '--http1.0'),
    await curl(node, '/get/1/blue%20moon.ogg', '-H', `X-Gnutella-Content-URN: urn:sha1:${SHA1}`),
  ]) {
    expect(answer).toMatch(/^HTTP\/1.1 503 /);
    expect(answer).toContain(`\r\nX-Alt: ${formatEndpoint(RESPONDER)}\r\n`);
  }
  expect(await curl(node, `/uri-res/N2R?urn:sha1:${'A'.repeat(32)}`)).toMatch(/^HTTP\/1.1 404 /);
});

describe('connect-back', () => {
  test("calls and pings the asker's own address", async () => {
    const node = await startNode();
    const peer = await linkTo(node, { localAddress: '127.0.0.4' });
    const [tcp, udp, muid] = [await listen('127.0.0.4'), await openUdp('127.0.0.4'), newMuid()];
    peer.send(encodeVendor('tcpConnectBack', 1, { muid }, uint16(tcp.address.port)));
    peer.send(encodeVendor('udpConnectBack', 2, { muid }, uint16(udp.address.port)));
    expect((await (await tcp.next()).socket.toArray()).join('')).toBe('\n\n');
    expect(muidOf(await udp.take('ping'))).toEqual(muid);
  });

  test("calls a host that another ultrapeer names, with LimeWire's greeting", async () => {
    const [ultrapeer, tcp] = [await linkTo(await startNode()), await listen('127.0.0.5')];
    ultrapeer.send(
      encodeVendor('tcpRedirect', 1, { muid: newMuid() }, Buffer.of(127, 0, 0, 5), uint16(tcp.address.port)),
    );
    expect((await (await tcp.next()).socket.toArray()).join('')).toBe('CONNECT BACK\r\n\r\n');
  });

  test.for(['\n\n', 'CONNECT BACK\r\n\r\n'])('with %j shows that the node can be reached', async (greeting) => {
    const node = await startNode({ lan: true });
    const witness = await openTo(node);
    witness.socket.write(greeting);
    await witness.untilClosed();
    expect(node.core.reachability.tcp).toBe('open');
    expect(counted(node.stats.refusals)).toEqual({});
  });
});
