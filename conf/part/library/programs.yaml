# @package _global_
defaults:
  - /exp: programs
  - _self_
