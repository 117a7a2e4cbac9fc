import { expect, test } from 'vitest';
import { isWorkWaitingForTurn, nextTurn } from '../../src/base/next-turn.js';

test('work is known to wait from when it yields until its next step', async () => {
  const [first, second] = [nextTurn(), nextTurn()];
  await first;
  expect(isWorkWaitingForTurn()).toBe(true);
  await second;
  expect(isWorkWaitingForTurn()).toBe(false);
});
