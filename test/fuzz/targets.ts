import type { Target } from './target.js';
import { capture } from './targets/capture.js';
import { core } from './targets/core.js';
import { dht } from './targets/dht.js';
import { guess } from './targets/guess.js';
import { HIT_TARGETS } from './targets/hits.js';
import { HTTP_TARGETS } from './targets/http.js';
import { MESSAGE_TARGETS } from './targets/messages.js';
import { OPERATOR_TARGETS } from './targets/operator.js';
import { semiReliable } from './targets/semi-reliable.js';
import { STREAM_TARGETS } from './targets/streams.js';
import { TORRENT_TARGETS } from './targets/torrents.js';
import { TREE_TARGETS } from './targets/trees.js';

export const TARGETS: readonly Target[] = [
  ...STREAM_TARGETS,
  ...MESSAGE_TARGETS,
  ...HIT_TARGETS,
  core,
  semiReliable,
  guess,
  dht,
  ...HTTP_TARGETS,
  ...OPERATOR_TARGETS,
  capture,
  ...TORRENT_TARGETS,
  ...TREE_TARGETS,
];
