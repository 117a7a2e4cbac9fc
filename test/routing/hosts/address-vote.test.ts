import { expect, test } from 'vitest';
import { AddressVote, MAX_BALLOTS } from '../../../src/routing/hosts/address-vote.js';

test('links past the limit have no vote until voters have closed', () => {
  const vote = new AddressVote();
  const linksSeeing = (seenAs: string, net: number, length: number) =>
    Array.from({ length }, (_, at) => ({ info: { remote: { ip: `198.${net}.${at >> 8}.${at & 255}` }, seenAs } }));
  const first = linksSeeing('203.0.113.1', 1, MAX_BALLOTS);
  const later = linksSeeing('203.0.113.2', 2, MAX_BALLOTS + 1);
  for (const peer of [...first, ...later]) vote.add(peer);
  expect(vote.result.elected).toBe('203.0.113.1');
  for (const peer of first) vote.remove(peer);
  vote.add(later[0]);
  expect(vote.result.elected).toBe('203.0.113.2');
});
