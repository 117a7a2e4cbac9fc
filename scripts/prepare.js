// Builds dist/ for `npm ci`, `npm pack` and an install from a git URL.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';

function run(command) {
  const { status } = spawnSync(command, { stdio: 'inherit', shell: true });
  if (status !== 0) process.exit(status ?? 1);
}

// npm passes --global on to the install that should fetch a git package's build tools, which then fetches none.
if (process.env.npm_config_global === 'true' && !existsSync('node_modules/typescript')) {
  // It also links to its temporary clone, and so would leave a command that points nowhere.
  if (process.env._PACOTE_NO_PREPARE_ && process.env.npm_config_install_links !== 'true') {
    console.error('osqh: to install globally from a git URL, npm needs the flag --install-links');
    process.exit(1);
  }
  // npm 11 passes this flag on too, and then refuses it in an install that is not global.
  delete process.env.npm_config_allow_scripts;
  run('npm ci --global=false --prefix . --include=dev --ignore-scripts --no-audit --no-fund');
}
run('npm run --silent build');
