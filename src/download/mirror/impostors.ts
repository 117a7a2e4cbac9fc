// Tells a login page, an error message or the like from the file that was asked for, where no hash can.
import { extname } from 'node:path';
import type { FileFacts } from '../file-facts.js';
import { namesFolder } from '../http/urls.js';
import { decodeStart } from '../store/decode.js';

const wordsIn = (text: string): Set<string> => new Set(text.split(/\s+/).map((word) => `.${word}`));

const PAGES = wordsIn('htm html xhtml shtml mht');
/** Sites export tables and reports as HTML under these names, and Office opens them. */
const EXPORTS = wordsIn('xls doc');
/** These say nothing of what they send. */
const SCRIPTS = wordsIn('php asp aspx ashx jsp cgi pl cfm do action');
/** No file of these kinds is text. `.bin` and `.dat` may be anything, but hardly markup. */
const BINARIES =
  wordsIn(`7z aac apk appimage avi bin bz2 cab deb dll dmg doc docx epub exe flac flv gguf gif gz ico img iso
  jar jpeg jpg m4a m4v mkv mov mp3 mp4 mpeg mpg msi odt ogg ogv opus pdf pkg png pptx qcow2 rar rpm safetensors tar tgz
  tif tiff torrent wav webm webp whl wma wmv xlsx xz zip zst`);

const HTML_TYPE = /^(text\/html|application\/xhtml\+xml)$/;
const MESSAGE_TYPE = /^(text|application)\/(.*\+)?(json|xml)$/;
const HTML_START = /^\s*(<\?xml[^>]*>\s*)?(<!--[^]*?-->\s*)?<(!doctype html|html|head|body|script|meta|title|h1)[\s>]/i;
const HTML_TAG = /<(!doctype html|html|body|br)[\s/>]/i;
/** A PDF file and a torrent may begin with a long stretch of text. */
const TEXT_MAGIC = /^(%PDF-|d\d+:)/;
const MAX_MESSAGE_BYTES = 4096;

/** Enough to find markup in: without a byte-order mark, or the zeros of UTF-16. */
function textOf(bytes: Buffer): string {
  const text = bytes.toString('latin1');
  return /^(\xff\xfe|\xfe\xff)/.test(text) ? text.slice(2).replaceAll('\0', '') : text.replace(/^\xef\xbb\xbf/, '');
}

// eslint-disable-next-line no-control-regex
const isText = (bytes: Buffer): boolean => !/[\0-\x08\x0e-\x1a\x1c-\x1f]/.test(textOf(bytes));

/** That of `a.7z.001`, a part of a split archive, is `.7z`. */
const extensionOf = (name: string): string => extname(name.replace(/\.\d{3}$/, '')).toLowerCase();

export const namesBinary = (name: string): boolean => BINARIES.has(extensionOf(name));

/** Whether a name's extension tells what kind of file it is. */
export function tellsKind(name: string): boolean {
  const extension = extensionOf(name);
  return /^\.[a-z\d]*[a-z][a-z\d]*$/.test(extension) && !SCRIPTS.has(extension);
}

/** The start of a reply that starts at the file's first byte. */
export interface Sample {
  facts: Partial<FileFacts>;
  head: Buffer;
}

/** The same sample with its `Content-Encoding` undone, if enough of it has come for that. */
function unpacked(sample: Sample): Sample {
  const { encoding, ...facts } = sample.facts;
  const head = encoding && decodeStart(sample.head, encoding);
  return head ? { facts, head } : sample;
}

/** Scripts send anything as `text/html`, so the bytes must agree. */
function isPage({ facts, head }: Sample): boolean {
  const text = textOf(head);
  if (!HTML_TYPE.test(facts.type ?? '')) return facts.type === undefined && HTML_START.test(text);
  if (facts.encoding !== undefined) return true;
  return isText(head) && (HTML_TAG.test(text) || (/^\s*</.test(text) && !/^\s*<(\?xml|svg|rss)\b/.test(text)));
}

/** Whether text, which is no page, is a server's message and not the start of a binary file. */
function isMessage({ facts: { type = '', length = 0 }, head }: Sample, extension: string): boolean {
  const text = textOf(head);
  if (TEXT_MAGIC.test(text)) return false;
  if (MESSAGE_TYPE.test(type)) return true;
  if (length > MAX_MESSAGE_BYTES) return false;
  if (HTML_TYPE.test(type)) return true;
  return extension !== '.bin' && text !== '' && (type === 'text/plain' || /^\s*(\{\s*"|<\?xml)/.test(text));
}

/** What the sample is, if it cannot be a file called `name`. `elsewhere`: a redirect has led to another name. */
export function unlikeName(sent: Sample, name: string, elsewhere: boolean): string | undefined {
  const sample = unpacked(sent);
  const { facts, head } = sample;
  // Some servers send `data.json.gz` as JSON that is encoded.
  const extension = extensionOf(sent.facts.encoding ? name.replace(/\.gz$/i, '') : name);
  if (PAGES.has(extension) || (name === facts.name && EXPORTS.has(extension))) return undefined;
  if (isPage(sample) && (tellsKind(name) || elsewhere)) return 'a web page';
  if (!BINARIES.has(extension) || (!facts.encoding && !isText(head))) return undefined;
  if (HTML_START.test(textOf(head))) return 'a web page';
  return isMessage(sample, extension) ? `a message (${facts.type ?? 'text'})` : undefined;
}

/** How much of a page is searched for signs. */
export const PAGE_BYTES = 64 * 1024;
const DOWNLOAD_PATH = /(^|[^a-z])(download\w*|dl|get|getfile|fetch|file|attachment|export)(\.\w+|\/\d+)?\/?$/i;
const DOWNLOAD_QUERY = /[?&]((download|dl)(=(1|true|yes))?|\w+=download)(&|$)/i;
/** A login form, a page that sends the browser on, and the title of a refusal or of a check for robots. */
const OBSTACLES = [
  /<input[^>]{0,300}type\s*=\s*["']?password/i,
  /<meta[^>]{0,300}http-equiv\s*=\s*["']?refresh[^>]{0,300}url\s*=/i,
  /<(title|h1|body)[^>]{0,300}>[^<]{0,40}\b(log ?in|sign in|expired|not found|denied|forbidden|unauthori[sz]ed|captcha|just a moment)\b/i,
  /<(title|h1|body)[^>]{0,300}>\s*(error|40[134]|invalid)\b/i,
];

/** Whether a reply is a page that came with no name, so that it takes more of it to judge it. */
export const isNamelessPage = (sent: Sample): boolean => !sent.facts.name && isPage(unpacked(sent));

/** For a link whose name tells nothing: whether a page stands in the way of a file, and is not what was wanted. */
export function isInTheWay(page: Sample, url: URL): boolean {
  const { pathname, search } = url;
  if (namesFolder(url) || DOWNLOAD_PATH.test(pathname) || DOWNLOAD_QUERY.test(search)) return true;
  const { encoding } = page.facts;
  const text = textOf((encoding && decodeStart(page.head, encoding, PAGE_BYTES)) || page.head);
  return search !== '' && OBSTACLES.some((sign) => sign.test(text));
}

/** Whether a reply is a short refusal in JSON or XML, sent as a success. */
export function isErrorMessage(sent: Sample): boolean {
  const { facts, head } = unpacked(sent);
  const saysError =
    /^\s*(\{\s*"(errors?"\s*:\s*(["1-9{]|\[\s*[^\]\s]|true)|(success|ok)"\s*:\s*false|status"\s*:\s*"error")|(<\?xml[^>]*>\s*)?<error>)/i;
  return !facts.name && (facts.length ?? 0) <= MAX_MESSAGE_BYTES && saysError.test(textOf(head));
}

export const otherType = ({ type }: Partial<FileFacts>, before: Partial<FileFacts>): string | undefined =>
  type && before.type && type !== before.type ? `something else (${type})` : undefined;

/** What the sample is, if it cannot be a new version of the file that was begun. */
export function unlikeFormer(sent: Sample, held: Sample): string | undefined {
  const [sample, former] = [unpacked(sent), unpacked(held)];
  const [now, before] = [sample.facts, former.facts];
  const hasValidator = ({ etag, modified }: Partial<FileFacts>): boolean => (etag ?? modified) !== undefined;
  if (isPage(sample) && !isPage(former)) return 'a web page';
  if (now.length === 0) return 'an empty file';
  if (otherType(now, before)) return otherType(now, before);
  if (!now.encoding && !before.encoding && isText(sample.head) && !isText(former.head)) return 'a message';
  return hasValidator(before) && !hasValidator(now) ? 'something with no date or ETag' : undefined;
}
