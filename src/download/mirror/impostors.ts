// Tells a login page, an error message or the like from the file that was asked for, where no hash can.
import { extname } from 'node:path';
import type { FileFacts } from '../file-facts.js';

const wordsIn = (text: string): Set<string> => new Set(text.split(/\s+/).map((word) => `.${word}`));

const PAGES = wordsIn('htm html xhtml shtml mht');
/** These say nothing of what they send. */
const SCRIPTS = wordsIn('php asp aspx ashx jsp cgi pl cfm do action');
/** No file of these kinds is text. `.bin` and `.dat` may be anything, but hardly markup. */
const BINARIES =
  wordsIn(`7z aac apk appimage avi bin bz2 cab deb dll dmg doc docx epub exe flac flv gguf gif gz ico img iso
  jar jpeg jpg m4a m4v mkv mov mp3 mp4 mpeg mpg msi odt ogg ogv opus pdf pkg png pptx qcow2 rar rpm safetensors tar tgz
  tif tiff torrent wav webm webp whl wma wmv xlsx xz zip zst`);

const HTML_TYPE = /^(text\/html|application\/xhtml\+xml)$/;
const MESSAGE_TYPE = /^(text|application)\/(.*\+)?(json|xml)$/;
const HTML_START =
  /^(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?(<!--[^]*?-->\s*)?<(!doctype html|html|head|body|script|meta|title|h1)[\s>]/i;

// eslint-disable-next-line no-control-regex
const isText = (bytes: Buffer): boolean => !/[\0-\x08\x0e-\x1a\x1c-\x1f]/.test(bytes.toString('latin1'));

/** Whether a name's extension tells what kind of file it is. */
export function tellsKind(name: string): boolean {
  const extension = extname(name).toLowerCase();
  return /^\.[a-z\d]*[a-z][a-z\d]*$/.test(extension) && !SCRIPTS.has(extension);
}

/** The start of a reply that starts at the file's first byte. */
export interface Sample {
  facts: Partial<FileFacts>;
  head: Buffer;
}

/** Scripts send anything as `text/html`, so the bytes must agree. */
function isPage({ facts, head }: Sample): boolean {
  if (!HTML_TYPE.test(facts.type ?? '')) return facts.type === undefined && HTML_START.test(head.toString('latin1'));
  return facts.encoding !== undefined || (isText(head) && /^(\xef\xbb\xbf)?\s*</.test(head.toString('latin1')));
}

/** What the sample is, if it cannot be a file called `name`. `elsewhere`: a redirect has led to another name. */
export function unlikeName(sample: Sample, name: string, elsewhere: boolean): string | undefined {
  const { facts, head } = sample;
  const extension = extname(name).toLowerCase();
  if (PAGES.has(extension)) return undefined;
  if (isPage(sample) && (tellsKind(name) || elsewhere)) return 'a web page';
  if (!BINARIES.has(extension) || (!facts.encoding && !isText(head))) return undefined;
  if (HTML_START.test(head.toString('latin1'))) return 'a web page';
  return HTML_TYPE.test(facts.type ?? '') || MESSAGE_TYPE.test(facts.type ?? '')
    ? `a message (${facts.type})`
    : undefined;
}

export const otherType = ({ type }: Partial<FileFacts>, before: Partial<FileFacts>): string | undefined =>
  type && before.type && type !== before.type ? `something else (${type})` : undefined;

/** What the sample is, if it cannot be a new version of the file that was begun. */
export function unlikeFormer(sample: Sample, former: Sample): string | undefined {
  const [now, before] = [sample.facts, former.facts];
  const hasValidator = ({ etag, modified }: Partial<FileFacts>): boolean => (etag ?? modified) !== undefined;
  if (isPage(sample) && !isPage(former)) return 'a web page';
  if (now.length === 0) return 'an empty file';
  if (otherType(now, before)) return otherType(now, before);
  if (!now.encoding && !before.encoding && isText(sample.head) && !isText(former.head)) return 'a message';
  return hasValidator(before) && !hasValidator(now) ? 'something with no date or ETag' : undefined;
}
