// Include this after importing symsplit.
#pragma once

/// The batches that all the shards' local_shuffle make together.
struct joined_shards {
  std::vector<std::size_t> sizes;

  symsplit::period_shape period() const { return {}; }

  void draw(symsplit::batch_list& batches, symsplit::random_source& random) const {
    std::vector<std::vector<std::size_t>> lists(batches.batches_per_epoch());
    for (std::size_t own = 0; own < sizes.size(); ++own) {
      auto same = dynamic_cast<symsplit::random_stream&>(random);
      symsplit::local_shuffle(sizes, own).draw(batches, same);
      for (std::size_t k = 0; k < lists.size(); ++k)
        lists[k].insert(lists[k].end(), batches[k].begin(), batches[k].end());
    }
    std::vector<std::size_t> lengths(lists.size());
    std::ranges::transform(lists, lengths.begin(), [](const auto& list) { return list.size(); });
    auto next = batches.cut_into(lengths).begin();
    for (const auto& list : lists) next = std::ranges::copy(list, next).out;
  }
};
