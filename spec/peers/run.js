// Runs each integration's specs on other releases of its peers. Name some of the sets to run only those.
//
// A set's packages are installed in .peers/<set>, and the built package and its specs are copied into a folder below.
// There Node finds the set's packages first, and the project's own for all the rest.
import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { projectPath } from '../support/files.js';

const NEST = ['spec/integrations/{nest*,refusals,lost-answer,as-bare/nest}.spec.js'];
const SETS = {
  oldest: ['spec/{integrations,grpc,eslint,interop/postgres}/**/*.spec.js', 'spec/http/fastify.spec.js'],
  // A program that pins an old pg still gets the newest pg-pool.
  'pg-pool': ['cancelling', 'giving-up', 'recovery'].map((name) => `spec/interop/postgres/${name}.spec.js`),
  'nest-11': NEST,
  'nest-12': NEST,
  unsupported: ['spec/peers/unsupported.spec.js'],
};

function install(set) {
  const folder = projectPath(`.peers/${set}`);
  rmSync(folder, { recursive: true, force: true });
  cpSync(projectPath(`spec/peers/${set}`), folder, { recursive: true });
  execFileSync('npm', ['ci', '--ignore-scripts', '--no-audit', '--no-fund'], { cwd: folder, stdio: 'inherit' });

  const copy = join(folder, 'stoptree');
  for (const path of ['package.json', 'tsconfig.json', 'dist', 'examples', 'spec']) {
    cpSync(projectPath(path), join(copy, path), {
      recursive: true,
      filter: (file) => basename(file) !== 'node_modules',
    });
  }
  return copy;
}

/** The specs would pass on the project's own packages too, and so prove nothing. */
async function checkVersions(set, copy) {
  const { versionOf } = await import(pathToFileURL(join(copy, 'spec/support/versions.js')).href);
  const { dependencies } = JSON.parse(readFileSync(projectPath(`spec/peers/${set}/package.json`), 'utf8'));
  for (const [name, version] of Object.entries(dependencies)) {
    if (versionOf(name) !== version)
      throw new Error(`The specs would load ${name} ${versionOf(name)}, not ${version}.`);
    console.log(`${set}: ${name} ${version}`);
  }
}

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SETS);
for (const set of chosen) {
  if (!Object.hasOwn(SETS, set))
    throw new Error(`There is no set ${set}. Choose from ${Object.keys(SETS).join(', ')}.`);
  const copy = install(set);
  await checkVersions(set, copy);
  const mocha = [projectPath('node_modules/mocha/bin/mocha.js'), '--config', 'spec/peers/mocharc.json', ...SETS[set]];
  execFileSync(process.execPath, mocha, { cwd: copy, stdio: 'inherit' });
}
