import { errorCodes } from '../../base/errors.js';
import { parseThexUri, thexPath } from '../../tiger/thex.js';
import { canonicalIp } from '../../wire/address.js';
import { pathOfSha1 } from '../../wire/magnet.js';
import type { Reply } from '../http/connection.js';
import { sha1Of } from '../http/fields.js';
import { Unreachable } from '../source-errors.js';
import type { Job, Source } from '../source.js';
import type { Verdict } from './hearsay.js';
import type { Line, Route } from './line.js';
import { alternatesIn } from './mesh.js';
import { asksByHash } from './signs.js';
import type { Switchboard } from './switchboard.js';
import { requestTree } from './tree-request.js';

/** What a visit needs to know of its servent. */
export interface VisitedServent extends Source {
  readonly switchboard: Switchboard;
  readonly route: Route;
  readonly path: string;
  readonly url: string;
  /** Where it has said that its Tiger tree is. */
  treePath: string | undefined;
  hasAnswered: boolean;
  /** Another servent that this one has named. */
  sibling(route: Route, path: string): Source & { key: string };
}

/** What a visit brings besides data: the servent's tree, other sources, and whether it is worth passing on. */
export class News {
  constructor(
    private readonly servent: VisitedServent,
    private readonly job: Job,
  ) {}

  onFailure(error: unknown): void {
    const isAbsent = errorCodes(error).some((code) => /^E(CONNREFUSED|HOSTUNREACH|TIMEDOUT)$/.test(code));
    // One that has answered before is more likely out of our reach than gone.
    if (isAbsent || error instanceof Unreachable) this.noteForMesh(this.servent.hasAnswered ? undefined : 'fails');
  }

  onReply({ status, headers }: Reply, isOtherFile: boolean): void {
    const { servent, job } = this;
    const offer = isOtherFile ? undefined : parseThexUri(headers.get('X-Thex-URI') ?? '');
    servent.hasAnswered = true;
    servent.treePath ??= offer?.path;
    // gtk-gnutella does not name its tree while its bandwidth is used up.
    const mayHaveTree = /^gtk-gnutella/i.test(headers.get('Server') ?? '');
    // With no SHA-1, nothing could show a tree to be false.
    if (job.sha1 ?? sha1Of(headers)) job.repair.trees.hear(servent, offer?.root, mayHaveTree);
    if (isOtherFile || status === 404 || status === 410) this.noteForMesh('fails');
  }

  /** The mesh lists only addresses at which the file can be asked for by its hash. */
  noteForMesh(verdict: Verdict, statedSha1?: string): void {
    const { servent } = this;
    const { route } = servent;
    if (!('host' in route) || !(statedSha1 ?? asksByHash(servent.path))) return;
    const ip = canonicalIp(route.host);
    if (ip) this.job.hearsay.note(servent, { ip, port: route.port }, verdict);
  }

  learnAlternates({ headers }: Reply, tellerIp: string, statedSha1: string | undefined): void {
    // With no hash to check against, nothing could show that another source has the same file.
    const sha1 = this.job.sha1 ?? statedSha1;
    if (!sha1) return;
    for (const other of alternatesIn(headers, tellerIp)) {
      const route = 'guid' in other ? other : { host: other.ip, port: other.port };
      const source = this.servent.sibling(route, pathOfSha1(sha1));
      if (this.job.hearsay.takes(source.key, tellerIp)) this.job.add(source);
    }
  }

  async fetchTree(line: Line, signal: AbortSignal): Promise<void> {
    const { servent, job } = this;
    const { trees } = job.repair;
    const size = job.picker?.content.length;
    if (size === undefined || !job.sha1 || !trees.wantsFrom(servent, size)) return;
    const wish = { path: servent.treePath ?? thexPath(job.sha1), root: trees.rootDueFrom(servent), size };
    const tree = await requestTree(line, job.clock, wish);
    // A request that the end of a round has cut short may be made again.
    if (tree || !signal.aborted) job.repair.offer(servent, tree);
  }
}
