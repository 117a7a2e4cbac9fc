// The names and files in a torrent's info dictionary.
import { isUtf8 } from 'node:buffer';
import { isRecord } from '../../base/state-file.js';
import { Malformed, TooLarge, unlessMalformed } from '../../wire/malformed.js';
import { decodeText, isShifted, legacyCodePage, legacyDecoder, plainDecoder, type Decode } from '../code-pages.js';
import type { ContentFile, ContentLink } from '../content.js';
import { safeName, type DiskRules } from '../names.js';
import { FolderTree, type Step, type TreeNode } from './folder-tree.js';

export const MAX_FILES = 100_000;
const MAX_PATH_STEPS = 64;

/** Padding from before BEP 47 gave it an attribute. The first is BitComet's. */
const PADDING_NAME = /^_____padding_file_/;
const PADDING_FOLDER = /^\.(pad|____padding_file)$/;
/** UTF-8 of rare two-byte letters only, which is what a short name in GBK or Big5 can be by chance. */
const UTF8_BY_CHANCE = /^(?=.*[\u0250-\u02af\u0460-\u052f])[\0-\u07ff]*$/s;

type Fields = Record<string, unknown>;

/** A path as the torrent has it: in its maker's code page, and perhaps in UTF-8 too. */
interface WrittenPath {
  own: Buffer[];
  utf8: Buffer[] | undefined;
}

export interface FileList {
  name: string;
  files: ContentFile[];
  links: ContentLink[];
}

export const bytesIn = (value: unknown): Buffer | undefined =>
  value instanceof Uint8Array ? Buffer.from(value.buffer, value.byteOffset, value.length) : undefined;

export function sizeIn(value: unknown, what: string): number {
  if (typeof value !== 'number' || !Number.isSafeInteger(value) || value < 0)
    throw new Malformed(`${what} is not valid`);
  return value;
}

/** Undefined unless `value` is a list of strings. */
function stepsIn(value: unknown): Buffer[] | undefined {
  if (!Array.isArray(value) || !value.every((step) => step instanceof Uint8Array)) return undefined;
  if (value.length > MAX_PATH_STEPS) throw new TooLarge(`a path in it has more than ${MAX_PATH_STEPS} steps`);
  return value.map((step) => bytesIn(step)!);
}

const isStep = (bytes: Buffer): boolean => bytes.length > 1 || (bytes.length === 1 && bytes[0] !== 0x2e);

function writtenPath(own: unknown, inUtf8: unknown): WrittenPath {
  const steps = stepsIn(inUtf8);
  const utf8 = steps?.some(isStep) && steps.every((step) => isUtf8(step)) ? steps : undefined;
  return { own: stepsIn(own) ?? steps ?? [], utf8 };
}

interface Reading {
  decoderOf: typeof legacyDecoder;
  textOf: (bytes: Uint8Array, legacy: Decode) => string;
}

/** Without Windows' Korean or ISO-2022-JP. An unfinished download may hold its files under the names that this gives. */
const GARBLED: Reading = {
  decoderOf: plainDecoder,
  textOf: (bytes, legacy) => (isUtf8(bytes) ? Buffer.from(bytes).toString() : legacy(bytes)),
};

/** Names are read as UTF-8, unless the torrent names another code page and its names bear that out. */
function decoderFor(label: string, paths: readonly WrittenPath[], { decoderOf, textOf }: Reading): Decode {
  const codePage = legacyCodePage(label);
  const legacy = decoderOf(codePage);
  const bearsOut = (step: Buffer): boolean => !isUtf8(step) || UTF8_BY_CHANCE.test(step.toString());
  if (!codePage || !paths.some(({ own }) => own.some(bearsOut))) return (bytes) => textOf(bytes, legacy);
  return (bytes) => (isUtf8(bytes) && legacy(bytes).includes('\ufffd') ? textOf(bytes, legacy) : legacy(bytes));
}

/** The first release judged each name by itself, knew fewer code pages, and cut long names shorter. */
function formerNamer(label: string): (bytes: Buffer) => string {
  let decoder = new TextDecoder('windows-1252');
  try {
    if (legacyCodePage(label)) decoder = new TextDecoder(label);
  } catch {
    // This is one of the code pages that it did not know.
  }
  return (bytes) => safeName(GARBLED.textOf(bytes, (legacy) => decoder.decode(legacy)));
}

function stepsOf({ own, utf8 }: WrittenPath, decode: Decode): Step[] {
  const steps = (utf8 ?? own).filter(isStep);
  return steps.map((bytes) => ({ key: bytes.toString('latin1'), text: utf8 ? bytes.toString() : decode(bytes) }));
}

function checkedSteps(path: WrittenPath, decode: Decode): Step[] {
  const steps = stepsOf(path, decode);
  if (steps.length === 0) throw new Malformed('a file in it has no name');
  if (steps.some(({ text }) => text.split(/[/\\]/).includes('..'))) {
    throw new Malformed(`the name ${steps.map(({ text }) => text).join('/')} leads outside the output folder`);
  }
  // `./a` and `a` are two files to the torrent. It is only we who drop the dot.
  const written = path.utf8 ?? path.own;
  if (written.length > steps.length) steps.at(-1)!.key += `\0${written.map((step) => step.toString('hex')).join()}`;
  return steps;
}

function spellingsOf(remotePath: string[], ...parts: WrittenPath[]): Pick<ContentFile, 'spellings'> {
  const own = parts.flatMap((part) => part.own.filter(isStep));
  if (Buffer.concat(own).equals(Buffer.from(remotePath.join('')))) return {};
  return { spellings: parts.some(({ utf8 }) => utf8) ? [remotePath, own] : [own, remotePath] };
}

/** `endsPiece` guards a real file that happens to lie in a folder of such a name. */
function isNamedAsPadding(steps: readonly Step[], endsPiece: boolean): boolean {
  if (PADDING_NAME.test(steps.at(-1)!.text)) return true;
  return endsPiece && PADDING_FOLDER.test(steps.at(-2)?.text ?? '');
}

/** `label` names the code page of the names, if the torrent does. Throws `Malformed`. */
export function readFileList(info: Fields, label: string, pieceLength: number, disk: DiskRules): FileList {
  const read = (reading: Reading): FileList => listOf(info, label, pieceLength, disk, reading);
  const list = read({ decoderOf: legacyDecoder, textOf: decodeText });
  const isAffected = ({ spellings }: ContentFile): boolean =>
    spellings !== undefined &&
    (legacyCodePage(label) === 'euc-kr' || spellings.flat().some((name) => isShifted(Buffer.from(name))));
  const garbled = list.files.some(isAffected) ? unlessMalformed(() => read(GARBLED)) : undefined;
  if (!garbled) return list;
  const files = list.files.map((file, index) => ({
    ...file,
    formerPaths: [...(file.formerPaths ?? []), ...(file.padding ? [] : [garbled.files[index]!.path])].filter(
      (path) => path.length > 0,
    ),
  }));
  return { ...list, files };
}

function listOf(info: Fields, label: string, pieceLength: number, disk: DiskRules, reading: Reading): FileList {
  const top = writtenPath([info.name], [info['name.utf-8']]);
  const listed: unknown[] = Array.isArray(info.files) ? info.files : [];
  if (listed.length > MAX_FILES) throw new TooLarge(`it has more than ${MAX_FILES} files`);
  if (!listed.every(isRecord)) throw new Malformed('a file in it is not a dictionary');
  const paths = listed.map((file) => writtenPath(file.path, file['path.utf-8']));
  const decode = decoderFor(label, [top, ...paths], reading);
  const name = checkedSteps(top, decode)[0]!.text;
  if (listed.length === 0 && (info.length !== undefined || !Array.isArray(info.files))) {
    const length = sizeIn(info.length, 'its length');
    const file = { path: [], remotePath: [name], ...spellingsOf([name], top), offset: 0, length, padding: false };
    return { name, files: [file], links: [] };
  }

  const tree = new FolderTree(disk);
  const links: TreeNode[] = [];
  const placed: { file: Omit<ContentFile, 'path'>; node?: TreeNode; written: WrittenPath }[] = [];
  let offset = 0;
  for (const [index, entry] of listed.entries()) {
    const written = paths[index]!;
    const attributes = bytesIn(entry.attr)?.toString('latin1') ?? '';
    const length = sizeIn(entry.length ?? (attributes.includes('l') ? 0 : undefined), "a file's length");
    const end = sizeIn(offset + length, 'its length');
    // Padding that is marked as such needs no name.
    const steps = attributes.includes('p') ? [] : checkedSteps(written, decode);
    if (steps.length === 0 || isNamedAsPadding(steps, end % pieceLength === 0)) {
      const file = { remotePath: [], offset, length, padding: true };
      placed.push({ file, written: steps.length === 0 ? { own: [], utf8: undefined } : written });
    } else if (attributes.includes('l') && length === 0) {
      const node = tree.add(steps);
      node.leadsTo = stepsOf(writtenPath(entry['symlink path'], undefined), decode);
      links.push(node);
    } else {
      const remotePath = [name, ...steps.map(({ text }) => text)];
      const file = { remotePath, ...spellingsOf(remotePath, top, written), offset, length, padding: false };
      placed.push({ file, node: tree.add(steps), written });
    }
    offset = end;
  }
  if (!placed.some(({ node }) => node)) throw new Malformed('it has no files');
  tree.numberClashes();

  const formerName = formerNamer(label);
  const files = placed.map(({ file, node, written }) => {
    const path = node?.path ?? [];
    const formerPath = (written.utf8 ?? written.own).filter(isStep).map(formerName);
    return { ...file, path, ...(formerPath.join('/') !== path.join('/') && { formerPaths: [formerPath] }) };
  });
  return { name, files, links: links.map((link) => ({ path: link.path, target: tree.targetOf(link)?.path })) };
}
