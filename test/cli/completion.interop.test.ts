import { execFileSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { scratchDir } from '../support/command.js';
import { findProgram, lacks } from '../support/programs.js';
import { runHere } from './harness.js';

const folder = scratchDir();
afterAll(() => rmSync(folder, { recursive: true }));

/** For each shell, a program that loads the script in $SCRIPT and prints what it offers at the end of $LINE. */
const ASK = {
  bash: `. "$SCRIPT"; read -ra COMP_WORDS <<< "$LINE"; [[ $LINE == *' ' ]] && COMP_WORDS+=('')
    COMP_CWORD=$((\${#COMP_WORDS[@]} - 1)); _certgate; printf '%s\\n' "\${COMPREPLY[@]}"`,
  // zsh completes only at a terminal, so its own module provides one, in which Tab prints each match.
  zsh: `zmodload zsh/zpty; zpty shell zsh -f -i
    zpty -w shell 'autoload compinit; compinit -u -D; . $SCRIPT
      compadd() { local -a found; builtin compadd -O found "$@"; print -l -- MATCH:$^found >> $SCRIPT.out; builtin compadd "$@" }
      comppostfuncs=(exit); : > $SCRIPT.out'
    zpty -w -n shell "$LINE"$'\\t'; zpty -r shell > /dev/null
    sed -n 's/^MATCH://p' $SCRIPT.out`,
  fish: 'source $SCRIPT; complete -C $LINE | cut -f1',
};

describe.each(Object.keys(ASK))('%s completes', (shell) => {
  const script = join(folder, shell);
  beforeAll(async () => writeFileSync(script, (await runHere(['completion', shell])).stdout));

  test.skipIf(lacks(shell)).each([
    ['certgate ide', ['identity']],
    ['certgate identity res', ['reset-credentials', 'resume']],
    ['certgate --profile agent volume-g', ['volume-group']],
    ['certgate identity offboard ana --end', ['--end-obtained']],
    ['certgate volume list --pub', ['--public-url']],
    ['certgate cert revoke 7f --reason key', ['keyCompromise']],
  ])('%s', (line, expected) => {
    const env = { PATH: process.env.PATH, HOME: folder, TERM: 'dumb', SCRIPT: script, LINE: line };
    const offered = execFileSync(findProgram(shell), ['-c', ASK[shell]], {
      env,
      cwd: folder,
      encoding: 'utf8',
      timeout: 50_000,
    });
    expect([...new Set(offered.split('\n').filter(Boolean))].sort()).toEqual(expected);
  });
});
