// Blocklists in text. Each line is read for itself, so lists in different forms may be joined into one file.
import { UsageError } from '../../base/errors.js';
import { printable } from '../../base/printable.js';
import { isRecord } from '../../base/state-file.js';
import { decodeLines } from '../../base/text-file.js';
import type { AddressRange } from '../../routing/hosts/address-ranges.js';
import type { Findings } from './findings.js';
import { parseAddressRange, parseEnds, parseWrittenRange, whyNoRange } from './range-syntax.js';
import { cellsOf, isDate, isEmptyRow, levelledRange, mayBeOneRange } from './spreadsheet-rows.js';

/** eMule blocks the ranges up to this level, and lets the others in. */
const HIGHEST_BLOCKING_LEVEL = 127;
/** Longer than any range, so that a long line costs no more than a short one. */
const LONGEST_RANGE = 200;
const LONGEST_ROW = 1000;

const COMMENT_LINE = /^"?(?:#|;|\/\/)/;
const TRAILING_COMMENT = /(?:#|\/\/).*/s;
const LOOKS_LIKE_ADDRESS = /\d{1,3}\.\d{1,3}\.(?:\d{1,3}\.[\d*]|\*)|[\da-f]:[\da-f]{0,4}:[\da-f]{0,4}:|[\da-f]::/i;
/** One word with a dot inside, such as a host name or an address that was cut short. */
const DOTTED_WORD = /^\s*[\w-]+(?:\.[\w*-]*)+\s*$/;
const TWO_RANGES = /\.\d{1,3} ?- ?\d{1,3}\.\d.*\.\d{1,3} ?- ?\d{1,3}\.\d/;
/** The setting in `limewire.props` that holds the user's own list. */
const LIMEWIRE_KEY = /^BLACK_LISTED_IP_ADDRESSES\s*=/;
/** `FIRST - LAST , LEVEL , NAME`. Some lists put a comma between the ends too. */
const EMULE = /^([\da-f.:]+)\s*[-,]\s*([\da-f.:]+)\s*,\s*(\d+)\s*(?:[,#]|$)/i;

const HAS_CELLS = /[,;\t|"]/;

/** Throws a `UsageError` that names the first bad line. Skipping it would let in whom it was meant to keep out. */
export function* readTextList(bytes: Buffer, name: string, findings: Findings): Generator<AddressRange> {
  let number = 0;
  /** Rows above the first entry that hold no address. They are headings only if an entry follows. */
  let headings: UsageError | undefined;
  const entriesBefore = findings.entries + findings.allowed;
  const hasEntries = (): boolean => findings.entries + findings.allowed > entriesBefore;
  for (const untrimmed of decodeLines(bytes)) {
    number++;
    // Files that were joined together have a byte-order mark in the middle, which `trim` takes too.
    const line = untrimmed.trim();
    if (isEmptyRow(line) || line === '\x1a') continue;
    const describe = (text = line): string => `${name}, line ${number}: "${printable(text.trim().slice(0, 60))}"`;
    if (COMMENT_LINE.test(line)) {
      if (namedRange(line) || parseWrittenRange(/[^#;/][^;]*/.exec(line.slice(0, LONGEST_RANGE))?.[0] ?? ''))
        findings.commentedOut++;
    } else if (!hasEntries() && isHeadings(line)) {
      headings ??= new UsageError(`${describe()} is ${diagnose(line)}`);
      findings.warn(`${describe()} is taken for headings; put a # before it`);
    } else yield* readLine(line, describe, findings);
  }
  if (headings && !hasEntries()) throw headings;
}

/** Columns of words, with nothing that could be an address or a host's name. */
const isHeadings = (line: string): boolean =>
  line.length <= LONGEST_ROW &&
  /^[\p{L}"]/u.test(line) &&
  /[,;\t|]/.test(line) &&
  !/[\d:=]|\w\.\w/.test(line.replace(/ipv[46]/gi, ''));

type Describe = (part?: string) => string;

function readLine(line: string, describe: Describe, findings: Findings): Iterable<AddressRange> {
  const found = (form: string, range: AddressRange): AddressRange[] => {
    findings.forms.add(form);
    // Files that are joined with no line end between them leave two entries on one line.
    if (TWO_RANGES.test(line.slice(-2 * LONGEST_RANGE)))
      findings.warn(`${describe()} has two ranges; one is read as a name`);
    return findings.take(range, describe);
  };
  const plain = line.replace(TRAILING_COMMENT, '').replace(LIMEWIRE_KEY, '');
  const cells = HAS_CELLS.test(line) ? cellsOf(line.slice(0, LONGEST_ROW)) : [];
  const levelled = emuleEntry(line) ?? levelledRange(cells);
  if (levelled && levelled.level <= HIGHEST_BLOCKING_LEVEL) return found('eMule', levelled.range);
  if (levelled) {
    findings.forms.add('eMule');
    findings.allowed++;
    return [];
  }
  const firstEntry = plain.split(';', 1)[0]!;
  if (plain === '' || parseWrittenRange(firstEntry)) return readSemicolonList(plain, describe, findings);

  const record = jsonRecord(line);
  if (record?.type === 'metadata') return [];
  const cidr = typeof record?.cidr === 'string' && parseAddressRange(record.cidr);
  if (cidr) return found('Spamhaus', cidr);

  const named = namedRange(line);
  if (named) return found('PeerGuardian', named);

  // A spreadsheet puts quotes around a whole line that it took for one cell.
  if (cells.length === 1 && cells[0] !== line && line.length <= LONGEST_ROW)
    return readLine(cells[0]!, describe, findings);
  const [entry, ...others] = cells.filter(
    (cell) => LOOKS_LIKE_ADDRESS.test(cell) || !(/\p{L}/u.test(cell) || isDate(cell)),
  );
  const range =
    entry && others.length === 0 && line.length <= LONGEST_ROW && (parseWrittenRange(entry) ?? namedRange(entry));
  if (range) return found('columns', range);
  throw new UsageError(`${describe()} is ${diagnose(line)}`);
}

function emuleEntry(line: string): { range: AddressRange; level: number } | undefined {
  const [, first = '', last = '', level] = EMULE.exec(line) ?? [];
  const range = parseEnds(first, last);
  return range && { range, level: Number(level) };
}

/** After a `;`, LimeWire puts the next address and Spamhaus a comment. */
function* readSemicolonList(line: string, describe: Describe, findings: Findings): Generator<AddressRange> {
  let entries = 0;
  for (const [part] of line.matchAll(/[^;]+/g)) {
    const range = parseWrittenRange(part);
    if (range) {
      entries++;
      yield* findings.take(range, () => describe(part));
    } else if ([LOOKS_LIKE_ADDRESS, DOTTED_WORD].some((pattern) => pattern.test(part.slice(0, LONGEST_RANGE)))) {
      findings.warn(`${describe(part)} is no entry by itself; read as a comment, which blocks nothing`);
    }
  }
  if (line.includes(';') && mayBeOneRange(cellsOf(line.slice(0, LONGEST_RANGE))))
    findings.warn(`${describe()} is read as single addresses; if it is one range, write FIRST-LAST or ADDRESS/PREFIX`);
  const isLimeWire = entries > 1 || line.includes('*');
  findings.forms.add(isLimeWire ? 'LimeWire' : /;\s*SBL\d/.test(line) ? 'Spamhaus' : 'plain');
}

/** PeerGuardian's `NAME:FIRST-LAST`. The name may hold anything, and an IPv6 address has colons of its own. */
function namedRange(line: string): AddressRange | undefined {
  const end = line.slice(-LONGEST_RANGE);
  let backwards: AddressRange | undefined;
  for (let at = end.indexOf(':'); at >= 0; at = end.indexOf(':', at + 1)) {
    const text = end.slice(at + 1).split('#', 1)[0]!;
    const range = /[-–—]/.test(text) ? parseWrittenRange(text) : undefined;
    if (range && range.first <= range.last) return range;
    backwards ??= range;
  }
  return backwards;
}

function jsonRecord(line: string): Record<string, unknown> | undefined {
  if (!line.startsWith('{')) return undefined;
  try {
    const record: unknown = JSON.parse(line);
    return isRecord(record) ? record : undefined;
  } catch {
    return undefined;
  }
}

function diagnose(line: string): string {
  if (line.startsWith('<')) return 'HTML or XML, and no list; a failed download may have saved an error page';
  if (/^(AS\d+\b|\{\s*"asn")/.test(line)) return 'an AS number; the node can block addresses only';
  if (/\p{Cc}/u.test(line.replaceAll('\t', ''))) return 'not text, and in no binary form that the node reads';
  if (/^"?[\d./*]+[\s,;|"]+\d+\.\d+\./.test(line))
    return 'not one entry; put a ; between addresses, or a - for a range, or an eMule level from 0 to 255 after its ends';
  if (cellsOf(line.slice(0, LONGEST_ROW)).length > 1 && !/\d/.test(line)) return 'a row of headings; put a # before it';
  return `${whyNoRange(line)}, nor an eMule, PeerGuardian or Spamhaus line`;
}
