import { expect, test } from 'vitest';
import { HostCache, MAX_VERIFIED_HOSTS, MAX_VERIFIED_PER_ADDRESS } from '../../../src/routing/hosts/host-cache.js';

const seen = (ip: string, port: number) => ({ ip, port, verified: true, osqh: true });

test.each([
  ['many ports', (count: number) => seen('203.0.113.66', count)],
  ['many addresses of one /64', (count: number) => seen(`2001:db8::${count.toString(16)}`, 6346)],
])('a host that links with %s keeps only its newest entries, and pushes out no other', (_, nth) => {
  const hosts = new HostCache();
  hosts.add(seen('203.0.113.1', 6346));
  for (let count = 1; count <= MAX_VERIFIED_HOSTS; count++) hosts.add(nth(count));
  const newest = Array.from({ length: MAX_VERIFIED_PER_ADDRESS }, (_, back) => nth(MAX_VERIFIED_HOSTS - back));
  expect([...hosts]).toEqual([...newest, seen('203.0.113.1', 6346)]);
});

test('many nodes may share a private address', () => {
  const hosts = new HostCache();
  for (let port = 1; port <= 20; port++) hosts.add(seen('127.0.0.1', port));
  expect(hosts.size).toBe(20);
});
