import { BlockList } from 'node:net';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { AddressPolicy } from '../../../src/routing/hosts/address-policy.js';
import { AddressRanges, prefixRange } from '../../../src/routing/hosts/address-ranges.js';
import { times } from '../../support/core-rig.js';

it.each([
  ['ipv4', (host) => `203.0.113.${host}`, 32],
  ['ipv6', (host) => `2001:db8::${host.toString(16)}`, 128],
])("agrees with Node's BlockList on nested and touching %s ranges", (family, address, width) => {
  const property = fc.property(fc.array(fc.tuple(fc.nat(63), fc.nat(4))), (subnets) => {
    const reference = new BlockList();
    for (const [host, bits] of subnets) reference.addSubnet(address(host), width - bits, family);
    const listed = subnets.map(([host, bits]) => prefixRange(address(host), width - bits));
    const ranges = new AddressRanges(listed.slice(0, 4)).union(new AddressRanges(listed.slice(4)));
    const ips = times(66, address);
    expect(ips.filter((ip) => ranges.has(ip))).toEqual(ips.filter((ip) => reference.check(ip, family)));
  });
  fc.assert(property, { seed: 3, numRuns: 40 });
});

it('lifts a ban without lifting the blocklist', () => {
  const policy = new AddressPolicy({});
  policy.blocklist = new AddressRanges([prefixRange('203.0.113.1', 32)]);
  policy.ban('lab', prefixRange('203.0.113.0', 24));
  expect([policy.blocks('203.0.113.2'), policy.unban('lab'), policy.unban('lab')]).toEqual([true, true, false]);
  expect(['203.0.113.1', '203.0.113.2'].map((ip) => policy.blocks(ip))).toEqual([true, false]);
});
