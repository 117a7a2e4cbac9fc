// Routers that misbehave, as HTTP servers on loopback. The search for them is left out, so nothing is sent to the LAN.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { MAX_UPNP_ANSWER_BYTES } from '../../../src/net/port-mapping/upnp-service.js';
import { Upnp } from '../../../src/net/port-mapping/upnp.js';

const REQUEST = { localIp: undefined, localPort: 6346, outsidePort: 7000, leaseSeconds: 1200 };
const soap = (body: string) => `<?xml version="1.0"?><s:Envelope xmlns:s="x"><s:Body>${body}</s:Body></s:Envelope>`;
const fault = (code: number, status = 500): Answer => [
  status,
  soap(`<s:Fault><faultstring>UPnP Error</faultstring><UPnPError><errorCode>${code}</errorCode></UPnPError></s:Fault>`),
];
const service = (type: string, url: string) =>
  `<service><serviceType>urn:schemas-upnp-org:service:${type}:1</serviceType><controlURL>${url}</controlURL></service>`;

type Answer = [status: number, body: string];
/** Gets a call such as `Add TCP 1200`, and its path. Undefined is the ordinary answer. */
type Quirk = (call: string, path: string) => Answer | false | undefined;

async function router(quirk: Quirk = () => undefined, services = service('WANIPConnection', '/ip')) {
  const calls: string[] = [];
  const server = createServer(async (request, response) => {
    if (request.method === 'GET') return response.end(`<root><serviceList>${services}</serviceList></root>`);
    const body = await text(request);
    const fields = ['Protocol', 'LeaseDuration'].flatMap(
      (name) => new RegExp(`<New${name}>(\\w+)`).exec(body)?.[1] ?? [],
    );
    const call = [/#(GetExternal|GetSpecific|Add|Delete)/.exec(String(request.headers.soapaction))![1], ...fields].join(
      ' ',
    );
    if (call !== 'GetExternal') calls.push(call);
    const ordinary = soap(call === 'GetExternal' ? '<NewExternalIPAddress>203.0.113.5</NewExternalIPAddress>' : '');
    const [status, answer] = quirk(call, request.url!) || [200, ordinary];
    response.writeHead(status).end(answer);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { calls, location: new URL(`http://127.0.0.1:${(server.address() as AddressInfo).port}/d.xml`) };
}

const mapAt = (...routers: { location: URL }[]) => new Upnp(() => routers.map(({ location }) => location)).map(REQUEST);
const onAdd =
  (answer: Answer): Quirk =>
  (call) =>
    call.startsWith('Add') && answer;

test.for<[string, Quirk, string[]]>([
  ['is ordinary', () => undefined, ['Add TCP 1200', 'Add UDP 1200']],
  [
    'knows no leases',
    (call) => call.endsWith('1200') && fault(725),
    ['Add TCP 1200', 'Add TCP 0', 'Add UDP 1200', 'Add UDP 0'],
  ],
])('a router that %s forwards the port', async ([, quirk, calls]) => {
  const mock = await router(quirk);
  expect(await mapAt(mock)).toEqual({ outsideIp: '203.0.113.5', outsidePort: 7000, leaseSeconds: 1200 });
  expect(mock.calls).toEqual(calls);
});

test.for<[string, Quirk, RegExp, string[]]>([
  ['has given the port away', onAdd(fault(718)), /another machine \(718\)/, ['Add TCP 1200', 'GetSpecific TCP']],
  ['refuses every lease', onAdd(fault(725)), /\(725\)/, ['Add TCP 1200', 'Add TCP 0']],
  ['refuses with HTTP 200', onAdd(fault(606, 200)), /does not allow/, ['Add TCP 1200']],
  ['shows its login page', onAdd([200, '<html>Log in</html>']), /refused/, ['Add TCP 1200']],
  ['redirects', onAdd([302, '']), /Found \(302\)/, ['Add TCP 1200']],
  ['says too much', onAdd([200, soap(' '.repeat(MAX_UPNP_ANSWER_BYTES))]), /too long/, ['Add TCP 1200']],
  [
    'refuses UDP',
    (call) => call.startsWith('Add UDP') && fault(728),
    /no room/,
    ['Add TCP 1200', 'Add UDP 1200', 'Delete TCP'],
  ],
])('a router that %s is a failure, and is not asked again', async ([, quirk, reason, calls]) => {
  const mock = await router(quirk);
  await expect(mapAt(mock)).rejects.toThrow(reason);
  expect(mock.calls).toEqual(calls);
});

test('a router that takes a renewal for a conflict has the mapping replaced', async () => {
  const ours = soap('<NewInternalPort>6346</NewInternalPort><NewInternalClient>127.0.0.1</NewInternalClient>');
  const mock = await router((call) =>
    mock.calls.length === 1 ? fault(718) : call === 'GetSpecific TCP' && [200, ours],
  );
  await mapAt(mock);
  expect(mock.calls).toEqual(['Add TCP 1200', 'GetSpecific TCP', 'Delete TCP', 'Add TCP 1200', 'Add UDP 1200']);
});

test('other devices, and a connection that is down, are passed over; no request goes to another host', async () => {
  const television = await router(undefined, service('RenderingControl', '/tv'));
  const down = soap('<NewExternalIPAddress>0.0.0.0</NewExternalIPAddress>');
  const mock = await router(
    (_, path) => path === '/ip' && [200, down],
    service('WANIPConnection', '/ip') + service('WANPPPConnection', 'ppp'),
  );
  await mapAt(television, mock);
  expect([television.calls, mock.calls]).toEqual([[], ['Add TCP 1200', 'Add UDP 1200']]);

  const pointing = await router(undefined, service('WANIPConnection', `http://127.0.0.2:${mock.location.port}/ppp`));
  await mapAt(pointing);
  expect(mock.calls).toHaveLength(4);
});
