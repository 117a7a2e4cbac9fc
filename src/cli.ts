#!/usr/bin/env node
import { USER_AGENT } from './base/version.js';

console.log(USER_AGENT);
