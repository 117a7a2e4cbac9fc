import { type Log, silentLog } from './log.js';
import { printable } from './printable.js';

export const MAX_PROBLEMS = 100;

export interface Problem {
  /** A fixed name in camel case, such as `shareMissing`. It becomes a label of a metric. */
  kind: string;
  /** Tells problems of one kind apart: a folder, or a host. */
  subject?: string;
  /** What is wrong, and what the operator can do about it. Each is a whole sentence. */
  what: string;
  remedy: string;
}

/** What is wrong with the node right now. Any part may add to the list; `status`, the page and the metrics show it. */
export class Problems {
  private readonly raised = new Map<string, Problem>();

  constructor(private readonly log: Log = silentLog) {}

  /** Oldest first. */
  get current(): Problem[] {
    return [...this.raised.values()];
  }

  /** Logs a warning the first time. Raising it again only changes its words. */
  raise(problem: Problem): void {
    const added = this.add(problem);
    if (added) this.log.warn(added, 'problem');
  }

  /** For a caller that logs a warning of its own. */
  raiseQuietly(problem: Problem): void {
    this.add(problem);
  }

  /** Gives the problem as it is listed, if it is new. */
  private add({ kind, subject, what, remedy }: Problem): Problem | undefined {
    const key = keyOf(kind, subject);
    const isNew = !this.raised.has(key);
    if (isNew && this.raised.size >= MAX_PROBLEMS) return undefined;
    const problem = { kind, subject: subject && printable(subject), what: printable(what), remedy: printable(remedy) };
    this.raised.set(key, problem);
    return isNew ? problem : undefined;
  }

  /** Harmless when there is no such problem. */
  clear(kind: string, subject?: string): void {
    const key = keyOf(kind, subject);
    const problem = this.raised.get(key);
    if (!problem) return;
    this.raised.delete(key);
    this.log.info({ kind, subject: problem.subject }, 'problem over');
  }
}

const keyOf = (kind: string, subject = ''): string => `${kind} ${subject}`;
