import { createDeflate } from 'node:zlib';
import { expect, onTestFinished, test, vi } from 'vitest';
import { UserError } from '../../src/base/errors.js';
import { checkSyncZlib } from '../../src/wire/sync-zlib.js';
import { startNode } from '../support/node.js';

const nativeHandle = Object.getPrototypeOf(createDeflate()._handle);

test.for([
  ['writeSync', () => JSON.parse('{')],
  ['reset', () => undefined],
] as const)('a Node whose zlib has another %s is refused at the start, in one line', async ([method, changed]) => {
  checkSyncZlib();
  const spy = vi.spyOn(nativeHandle, method).mockImplementation(changed);
  onTestFinished(() => spy.mockRestore());
  const error = await startNode().catch((thrown) => thrown);
  expect(error).toBeInstanceOf(UserError);
  expect(error.message).toMatch(/^osqh cannot drive the zlib of Node v\d.*; use Node 24.*$/);
});
