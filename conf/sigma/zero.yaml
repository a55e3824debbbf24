# @package _global_
sigma:
  family: zero
