// A node whose port is published under another number, through a forwarder, or with few file descriptors.
import { Socket } from 'node:net';
import { describe, expect, test } from 'vitest';
import { watchFirewall } from '../../src/net/firewall-watch.js';
import { EVIDENCE_LASTS_MS, ForwarderWatch } from '../../src/net/forwarder-watch.js';
import { Descriptors, SPARE_DESCRIPTORS } from '../../src/net/sockets/descriptors.js';
import { parsePublicAddress } from '../../src/settings/address-value.js';
import { le16, messagesSupported } from '../support/core-messages.js';
import { NODE, Rig } from '../support/core-rig.js';
import { linkTo, openTo, recordingLog, startNode, startVirtualNode } from '../support/node.js';
import { until } from '../support/wait.js';

/** Has two neighbours on public addresses, whom it has just asked to connect back. */
function testing(settings = {}) {
  const rig = new Rig(settings);
  const witnesses = ['203.0.113.5', '203.0.113.6'].map((ip) =>
    rig.ultrapeer({ ip, listenPort: 1, localIp: '172.17.0.2', seenAs: NODE.ip }).send(messagesSupported('BEAR/7v1')),
  );
  watchFirewall(rig.core, recordingLog().log);
  rig.advance(70_000);
  return { rig, witnesses, ...rig.core };
}

describe('--public-address :PORT', () => {
  const reading = { warn: () => undefined, refuse: (why: string) => expect.unreachable(why) };

  test('is read, if it is a port', () => {
    expect(parsePublicAddress(':16346', reading)).toBe(':16346');
    for (const text of [':0', ':65536', ':', ':x', '0.0.0.0:16346'])
      expect(() => parsePublicAddress(text, reading)).toThrow(':PORT alone');
  });

  test('goes with the address that neighbours see, is not for the LAN, and is the port that the advice names', () => {
    const { rig, witnesses, ownAddress, problems, reachability } = testing({ publicAddress: ':16346' });
    expect(ownAddress.public).toEqual({ ip: NODE.ip, port: 16346 });
    expect(ownAddress.toward('172.17.0.3').port).toBe(NODE.port);
    expect(witnesses[0]!.take('BEAR/7v1')[0].subarray(31)).toEqual(le16(16346));
    rig.advance(21_000);
    expect(problems.current).toMatchObject([
      {
        kind: 'firewalled',
        what: expect.stringContaining('TCP port 16346'),
        remedy: expect.stringContaining('16346 to port 6346'),
      },
    ]);
    reachability.onIncomingConnection('203.0.113.7');
    rig.advance(1000);
    expect(problems.current).toEqual([]);
  });
});

describe('a forwarder that hides its callers', () => {
  const HIDDEN = [{ kind: 'callersHidden', what: expect.stringContaining('from 127.0.0.1') }];

  test('shows by a connect-back from a private address, which proves that the port is open', async () => {
    const { core, address, clock } = await startVirtualNode({ publicAddress: ':16346' });
    const connectBack = async () => {
      const caller = await openTo({ address });
      caller.socket.write('\n\n');
      await until(() => caller.closed);
    };
    await connectBack();
    expect(core.problems.current).toEqual([]);

    const witness = core.addPeer(
      { send: () => true, close: () => undefined },
      { role: 'ultrapeer', remote: { ip: '203.0.113.5', port: 1 } },
    );
    witness.supports = new Set(['tcpConnectBack']);
    core.reachability.tick(clock.now() + 70_000);
    await connectBack();
    expect([core.problems.current, core.reachability.tcp]).toMatchObject([HIDDEN, 'open']);
    expect(core.ownAddress.toward('127.0.0.1').port).toBe(16346);
  });

  test('shows by callers from one private address that state different public ones', async () => {
    const node = await startNode();
    const call = (ip: string) => linkTo(node, { role: 'leaf', headers: { 'Listen-IP': `${ip}:6346` } });
    for (const ip of ['203.0.113.1', '203.0.113.1', '192.168.0.5', '203.0.113.2']) await call(ip);
    expect(node.core.problems.current).toEqual([]);
    await call('203.0.113.3');
    expect(node.core.problems.current).toMatchObject(HIDDEN);
  });

  test.for([
    ['is forgotten once nothing shows it any more', {}, 1],
    ['is not suspected on a LAN, whose hosts connect back themselves', { lan: true }, 0],
  ] as const)('%s', ([, settings, count]) => {
    const { rig, problems } = testing(settings);
    const hidden = () => problems.current.filter(({ kind }) => kind === 'callersHidden');
    new ForwarderWatch(rig.core).onConnectBack('10.0.2.100');
    expect(hidden()).toHaveLength(count);
    rig.advance(EVIDENCE_LASTS_MS);
    expect(hidden()).toEqual([]);
  });
});

test('a low limit on open files costs leaf slots, keeps some spare, and is a problem until it is raised', () => {
  const rig = new Rig();
  let limit = 256;
  const descriptors = new Descriptors(rig.core, () => limit, 24);
  expect(rig.core.problems.current).toMatchObject([{ what: expect.stringMatching(/256 .* 134 leaves, .* 300/) }]);
  expect(rig.core.discovery.ownPong(NODE, false).ggep.UP[1]).toBe(134);
  const sockets: Socket[] = [];
  while (descriptors.hasRoomFor('in')) sockets.push(descriptors.track(new Socket()));
  expect([sockets.length, descriptors.hasRoomFor('out')]).toEqual([256 - 24 - SPARE_DESCRIPTORS, true]);
  sockets[0]!.emit('close');
  expect(descriptors.hasRoomFor('in')).toBe(true);
  limit = 1024;
  rig.advance(60_000);
  expect(rig.core.problems.current).toEqual([]);
});
