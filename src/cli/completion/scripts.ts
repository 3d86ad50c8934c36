import type { Flag, Place, Word } from './tree.js';

// Each script holds the whole tree of commands, so that pressing Tab starts no process. It first finds the command that
// has been typed so far, stepping over the value of each flag, since `--profile agent` does not mean the agent.

const quoted = (text: string) => `'${text.replaceAll("'", `'\\''`)}'`;
const fishQuoted = (text: string) => `'${text.replace(/['\\]/g, '\\$&')}'`;
const textsOf = (words: readonly Word[]) => words.map(({ text }) => text).join(' ');

const pathsIn = (places: readonly Place[]) => places.map(({ path }) => path).filter(Boolean);

function valueFlags(places: readonly Place[]): (Flag & { path: string })[] {
  return places.flatMap(({ path, flags }) =>
    flags.filter(({ takesValue }) => takesValue).map((flag) => ({ ...flag, path })),
  );
}

const valueFlagNames = (places: readonly Place[]) => [...new Set(valueFlags(places).map(({ text }) => text))];

/** For bash and zsh. It leaves the command in `at`, and in `flag` the flag whose value comes next. */
function findPlace(places: readonly Place[], typedWords: string): string {
  return `  local word at= flag=
  for word in ${typedWords}; do
    if [[ -n $flag ]]; then [[ $word == = ]] || flag=; continue; fi
    case $word in ${valueFlagNames(places).join('|')}) flag=$word; continue;; esac
    case $at/$word in ${pathsIn(places).join('|')}) at=$at/$word;; esac
  done`;
}

/** The arms of a `case` over the command and the flag, for the flags that have a list of values. */
function choiceArms(places: readonly Place[], offer: (choices: string) => string): string {
  const listed = valueFlags(places).filter(({ choices }) => choices.length > 0);
  return listed.map(({ path, text, choices }) => `      '${path} ${text}') ${offer(choices.join(' '))};;`).join('\n');
}

function bash(places: readonly Place[]): string {
  const arms = places.map(
    ({ path, commands, flags }) => `    '${path}') commands='${textsOf(commands)}' flags='${textsOf(flags)}';;`,
  );
  return `_certgate() {
${findPlace(places, `"\${COMP_WORDS[@]:1:COMP_CWORD-1}"`)}
  local current=\${COMP_WORDS[COMP_CWORD]} commands= flags= words=
  case $at in
${arms.join('\n')}
  esac
  if [[ -n $flag ]]; then
    [[ $current == = ]] && current=
    case "$at $flag" in
${choiceArms(places, (choices) => `words='${choices}'`)}
    esac
  elif [[ $current == -* ]]; then words=$flags
  else words=$commands
  fi
  COMPREPLY=($(compgen -W "$words" -- "$current"))
}
complete -o default -F _certgate certgate
`;
}

function zsh(places: readonly Place[]): string {
  const described = (words: readonly Word[]) => words.map(({ text, help }) => quoted(`${text}:${help}`)).join(' ');
  const arms = places.map(
    ({ path, commands, flags }) => `    '${path}') subcommands=(${described(commands)}) flags=(${described(flags)});;`,
  );
  return `#compdef certgate
_certgate() {
${findPlace(places, `"\${(@)words[2,CURRENT-1]}"`)}
  local -a subcommands flags
  case $at in
${arms.join('\n')}
  esac
  if [[ -n $flag ]]; then
    case "$at $flag" in
${choiceArms(places, (choices) => `compadd -- ${choices}`)}
      *) _files;;
    esac
  elif [[ $words[CURRENT] == -* ]]; then _describe flag flags
  elif (( $#subcommands )); then _describe command subcommands
  else _files
  fi
}
if [[ $funcstack[1] == _certgate ]]; then _certgate "$@"; else compdef _certgate certgate; fi
`;
}

function fish(places: readonly Place[]): string {
  const lines = places.flatMap(({ path, commands, flags }) => {
    const here = `complete -c certgate -n '__certgate_at "${path}"'`;
    const value = ({ takesValue, choices }: Flag) =>
      choices.length > 0 && takesValue ? ` -x -a '${choices.join(' ')}'` : takesValue ? ' -r -F' : '';
    return [
      ...commands.map(({ text, help }) => `${here} -f -a ${text} -d ${fishQuoted(help)}`),
      ...flags.map((flag) => `${here} -l ${flag.text.slice(2)}${value(flag)} -d ${fishQuoted(flag.help)}`),
    ];
  });
  return `function __certgate_at
    set -l at ''
    set -l in_value false
    for word in (commandline -opc)[2..]
        if $in_value
            set in_value false
        else if contains -- $word ${valueFlagNames(places).join(' ')}
            set in_value true
        else if contains -- "$at/$word" ${pathsIn(places).join(' ')}
            set at "$at/$word"
        end
    end
    test "$at" = "$argv[1]"
end
${lines.join('\n')}
`;
}

export const COMPLETION_SCRIPTS = { bash, zsh, fish };
