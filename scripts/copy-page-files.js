// tsc builds the status page's scripts. This puts its other files beside them.
import { copyFileSync } from 'node:fs';

for (const name of ['index.html', 'style.css', 'icon.svg']) {
  copyFileSync(`src/admin/status-page/browser/${name}`, `dist/browser/${name}`);
}
