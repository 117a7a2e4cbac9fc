import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { decodeDime } from '../../../src/tiger/dime.js';
import { decodeThex, encodeThex, parseThexUri, thexUri } from '../../../src/tiger/thex.js';
import { TigerTree } from '../../../src/tiger/tree.js';
import { tigerRootOfUrn } from '../../../src/wire/urn.js';
import { noise } from '../../download/support/content.js';
import { SHA1 } from '../../wire/support/bytes.js';
import { assertSameBytes, attempt, target } from '../target.js';

const tree = TigerTree.of(noise(1_300_000));
const MESSAGES = [encodeThex(tree), readFileSync(new URL('../../fixtures/thex/gtk-gnutella.dime', import.meta.url))];

const thex = target('thex', MESSAGES, (input) => {
  const records = attempt(() => decodeDime(input)) ?? [];
  assert(records.reduce((sum, { data }) => sum + data.length, 0) <= input.length);
  const found = attempt(() => decodeThex(input, tree.size, tree.root));
  if (found) assertSameBytes(found.row, tree.rows[found.depth], 'the row of a tree with the true root');
  return found !== undefined;
});

const NAMES = [thexUri(SHA1, tree.root), `urn:tree:tiger/:${tree.root}`, `urn:bitprint:${SHA1}.${tree.root}`];

const treeNames = target('tree-names', NAMES, (input) => {
  const text = input.toString('latin1');
  const offer = parseThexUri(text);
  if (offer) assert.equal(new URL(offer.path, 'http://servent').host, 'servent');
  if (offer) assert.match(offer.path, /^[!-~]+$/);
  const root = offer?.root ?? tigerRootOfUrn(text);
  if (root) assert.match(root, /^[A-Z2-7]{39}$/);
  return root !== undefined;
});

export const TREE_TARGETS = [thex, treeNames];
