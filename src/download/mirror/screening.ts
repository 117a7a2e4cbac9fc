import { withRemedy } from '../faults.js';
import { fileNameOf } from '../http/urls.js';
import type { Job } from '../source.js';
import {
  isErrorMessage,
  isInTheWay,
  isNamelessPage,
  namesBinary,
  otherType,
  PAGE_BYTES,
  tellsKind,
  unlikeFormer,
  unlikeName,
  type Sample,
} from './impostors.js';
import { Missing, type Transfer } from './transport.js';

const OPEN_IN_BROWSER =
  'open the link in a browser to see what the server wants, and copy the link that it downloads from';

/** What was asked for. `name` is what the file is called before any server has named it. */
interface Link {
  url: string;
  name: string;
}

/** Throws `Missing` for a reply that is not the file. `former` is a sample of what the file has been so far. */
export async function refuseImpostor(
  link: Link,
  job: Job,
  transfer: Transfer,
  former: Sample | undefined,
): Promise<void> {
  if (!transfer.peek) return;
  const { facts, movedTo } = transfer;
  if (transfer.start > 0) {
    // The middle of a file does not show what it is, so there is only the server's word.
    const other = former && otherType(facts, former.facts);
    if (other) throw new Missing(`sent ${other} in place of the file`);
    return;
  }
  const sample = { facts, head: await transfer.peek() };
  const elsewhere = movedTo !== undefined && !facts.name && fileNameOf(movedTo) !== link.name;
  const name = facts.name ?? link.name;
  // A hash will judge whatever might be the file.
  if (job.sha1 && !elsewhere && !namesBinary(link.name)) return;
  // An error page may come under a name of its own, and a script may be told the file's name in its query.
  const asked = [link.name, ...(URL.parse(link.url)?.searchParams.values() ?? [])].find(namesBinary);
  const isAskedFor = asked !== undefined && (!tellsKind(name) || facts.type === 'text/html');
  const what =
    unlikeName(sample, name, elsewhere) ??
    (isAskedFor ? unlikeName(sample, asked, false) : undefined) ??
    (former && unlikeFormer(sample, former)) ??
    (job.sha1 || tellsKind(name) ? undefined : await obstacleIn(link, sample, transfer));
  const from = elsewhere ? `, from ${movedTo.origin}${movedTo.pathname}` : '';
  if (what) throw withRemedy(new Missing(`sent ${what} in place of the file${from}`), OPEN_IN_BROWSER);
}

/** What a reply to a link such as `download.php?id=7` is, if it shows itself not to be the file. */
async function obstacleIn(link: Link, sample: Sample, transfer: Transfer): Promise<string | undefined> {
  if (isErrorMessage(sample)) return 'an error message';
  const url = URL.parse(link.url);
  if (!url || !isNamelessPage(sample)) return undefined;
  return isInTheWay({ ...sample, head: await transfer.peek!(PAGE_BYTES) }, url) ? 'a web page' : undefined;
}
