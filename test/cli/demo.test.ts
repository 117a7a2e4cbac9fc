import { expect, test } from 'vitest';
import { DemoMesh } from '../../src/demo/mesh.js';
import { runCli } from '../support/cli.js';

test('the demo tells each step of the exchange, in order', async () => {
  const { code, stdout, stderr } = await runCli(['demo']);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toMatch(
    /Without OSQH.*relays a hit by TCP.*With OSQH.*buffers it.*LIME\/12.*LIME\/11.*by UDP.*with headers.*A is spared.*B is spared.*Every hit arrived/s,
  );
});

test('the demo measures that every hit arrives, and that OSQH takes them all off TCP', async () => {
  const { withOsqh, withoutOsqh } = JSON.parse((await runCli(['demo', '--json'])).stdout);
  const all = { resultsSent: 30, resultsReceived: 30 };
  expect(withoutOsqh).toMatchObject({ ...all, resultsBy: { tcp: 30, oob: 0, osqh: 0 }, udpBytes: 0 });
  expect(withOsqh).toMatchObject({ ...all, resultsBy: { tcp: 0, oob: 0, osqh: 30 }, tcpHitBytes: 0 });
  expect(withoutOsqh.tcpHitBytes).toBeGreaterThan(9000);
  expect(withOsqh.tcpBytes).toBeLessThan(withoutOsqh.tcpBytes);
  expect(withOsqh.udpBytes).toBeGreaterThan(0);
  expect(withoutOsqh.udpWireBytes).toBe(0);
  // An offer, a claim, three hits and their acknowledgements, each with 28 bytes of headers.
  expect(withOsqh.udpWireBytes).toBeGreaterThan(withOsqh.udpBytes + 8 * 28);
  expect(withOsqh.bytesOf.B).toBeLessThan(withoutOsqh.bytesOf.B / 2);
  expect(withOsqh.bytesOf.C).toBeGreaterThan(withoutOsqh.bytesOf.C);
});

test('the demo delivers every hit when 20% of the datagrams are lost', async () => {
  expect(await new DemoMesh(true, 0.2, () => undefined).run()).toMatchObject({ resultsSent: 30, resultsReceived: 30 });
});

test('the demo falls back on TCP when all of them are', async () => {
  const { code, stdout } = await runCli(['demo', '--loss', '100%']);
  expect(code).toBe(0);
  expect(stdout).toMatch(/With OSQH.*loses a datagram.*offer was never acknowledged.*30 by TCP.*Every hit arrived/s);
});
