import type { Command } from 'commander';

export function stsCommands(_program: Command): void {}
