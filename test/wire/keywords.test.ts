import { expect, test } from 'vitest';
import { indexKeys, isQrpWord, queryWords } from '../../src/wire/keywords.js';

// The right-hand sides are the output of gtk-gnutella's own `utf8_canonize`, without repeated words.
test.for([
  ["Don't stop: 2+2", 'don t stop 2'],
  ['Straße_ÉCOLE.mp3', 'strasse ecole mp3'],
  ['abc日本語かなカナ', 'abc 日本語 かな カナ'],
  ['привет한국', 'привет 한국'],
  ['søren Æon łódź', 's ø ren æ on ł odz'],
  ['Ｆｕｌｌ１２ ﬁne', 'full12 fine'],
  ['İstanbul ısı', 'istanbul ı s'],
  ['Ёлка-Йод', 'елка иод'],
  ['ΟΔΟΣ οδός', 'οδοσ οδος'],
  ['がっこう ｶﾞｲﾄﾞ', 'がっこう ガイド'],
  ['한국어노래', '한국어노래'],
  ['Việt Nam', 'viet nam'],
  ['x²½ №5', 'x21 2 o5'],
  ['हिन्दी', 'ह न्द'],
  ['مُحَمَّد', 'محمد'],
  ['ภาษาไทย', 'ภาษาไทย'],
])('%s has the words %s', ([text, words]) => {
  expect(queryWords(text).join(' ')).toBe(words);
  expect(queryWords(text.normalize('NFD')).join(' ')).toBe(words);
});

test('a word is in a QRP table from three bytes of UTF-8', () => {
  expect(['ab', 'abc', 'я', 'яд', '日'].map(isQrpWord)).toEqual([false, true, false, true, true]);
});

test('a file name is indexed with up to five characters cut off each word', () => {
  expect(indexKeys('Glaciology of Mars').join(' ')).toBe('glaciology glaciolog glaciolo glaciol glacio glaci mars mar');
});

test('words are read from the first 256 characters, and none is cut in two', () => {
  expect(queryWords('first'.padEnd(252) + 'last')).toEqual(['first', 'last']);
  expect(queryWords('first'.padEnd(253) + 'last')).toEqual(['first']);
  expect(queryWords(`a${'\u0301\u0316'.repeat(1000)} b`)).toEqual(['a']);
});
