import { formatBytes } from '../../../base/format.js';
import { printable } from '../../../base/printable.js';
import { assignSetting } from '../../../settings/values.js';
import type { ManagedNode } from '../../managed-node.js';
import { type Command, type Report, said } from '../command.js';

function recordingReport({ recording, settings }: ManagedNode): Report {
  const state = recording?.state ?? { recording: false, file: null, bytes: 0, ended: null };
  const json = { ...state, limitBytes: settings.recordLimit };
  if (state.file === null) return said(json, 'Not recording. Start with: record FILE');
  const [file, size] = [printable(state.file), formatBytes(state.bytes)];
  if (state.ended !== null) return said(json, `Recorded ${size} to ${file}. It has ended: ${printable(state.ended)}.`);
  const progress = `${size} of at most ${formatBytes(settings.recordLimit)}`;
  return said(json, `Recording to ${file}: ${progress}. It holds other people's addresses and searches.`);
}

export const record: Command = {
  usage: 'record [FILE|off]',
  help: 'Write the traffic to a new file for osqh replay, stop that, or show how far it is',
  group: 'change',
  async run({ node }, target?) {
    if (target?.toLowerCase() === 'off') await node.recording?.stop('it was turned off');
    else if (target !== undefined) {
      // Through the setting, so that the path reads as it does after --record.
      const parsed = { ...node.settings };
      assignSetting(parsed, 'record', target, { label: 'record' });
      await node.record(parsed.record!);
    }
    return recordingReport(node);
  },
};
